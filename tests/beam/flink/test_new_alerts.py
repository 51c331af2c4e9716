"""The alerts that `fleet-beam stream` finds in its output folder, and prints."""

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.runners.flink.supervise.alerts import NewAlerts


def write_alert(output, second, name):
    file = output / "alerts" / "date=2024-03-01" / f"12000{second}-0.parquet"
    file.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"id": [name]}), file)
    return file


def test_each_new_alert_is_taken_once(tmp_path):
    write_alert(tmp_path, 0, "old")
    alerts = NewAlerts(str(tmp_path))
    for second, name in enumerate(["old", "new", "new"], 1):
        write_alert(tmp_path, second, name)
    assert alerts.take() == [{"id": "new"}]
    assert alerts.take() == []


def test_a_damaged_file_hides_no_later_alert_and_is_tried_again(tmp_path):
    alerts = NewAlerts(str(tmp_path))
    write_alert(tmp_path, 0, "first").write_bytes(b"damaged")
    write_alert(tmp_path, 1, "second")
    assert alerts.take() == [{"id": "second"}]
    write_alert(tmp_path, 0, "first")
    assert alerts.take() == [{"id": "first"}]
