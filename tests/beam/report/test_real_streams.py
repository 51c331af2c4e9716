"""What the page shows and exports of real streams is what the Parquet holds."""

import csv
from datetime import datetime

import pyarrow.parquet as pq
import pytest

from fleet_beam.cli import main

RETWEETS = "retweets.parquet --time=timestamp --window=7d"
RETAIL = (
    "online-retail.parquet --left=customer --right=product --key=country --time=invoiced_at "
    "--window=30d"
)


def compare(page, folder):
    """Open every alert in `folder`, and its best suspect."""
    alerts, evidence, reports, suspects = (
        pq.read_table(folder / table).to_pylist()
        for table in ("alerts", "evidence", "estimates", "suspects")
    )
    assert page.find("#show-alerts").text == f"Alerts ({len(alerts)})"
    assert alerts
    for alert in alerts:
        name = alert["id"]
        if page.address() != {"alert": name}:
            page.visit(alert=name)
        assert page.texts("#members-left li") == alert["left"]
        assert page.texts("#members-right li") == alert["right"]
        assert page.facts()["Score"] == f"{alert['score']:,.0f}"

        edges = [(row["left"], row["right"], row["time"]) for row in evidence if row["id"] == name]
        with page.download("#export-csv", f"ring-{name}.csv").open(newline="") as file:
            exported = [
                (left, right, datetime.fromisoformat(time.replace("Z", "+00:00")))
                for left, right, time in list(csv.reader(file))[1:]
            ]
        assert sorted(exported) == sorted(edges)
        joined = {left for left, _, _ in edges} - set(alert["left"])
        assert set(page.texts("#members-left-later li")) == joined

        later = sum(name in (ring["id"] for ring in report["rings"]) for report in reports) - 1
        assert (f"in {later} later" if later else "No later") in page.find("#later").text

    best = max(suspects, key=lambda row: row["score"])
    own = [row for row in suspects if (row["id"], row["key"]) == (best["id"], best["key"])]
    own.sort(key=lambda row: row["time"])
    page.visit(account=best["id"])
    assert page.drawn("#score-chart")[0] == pytest.approx([row["score"] for row in own], abs=0.01)
    most = max(partner["shared"] for row in own for partner in row["partners"])
    assert page.texts("#partner-rows .number")[0] == f"{most:,}"


@pytest.mark.parametrize(
    "stream",
    [
        pytest.param(RETWEETS, id="retweets", marks=pytest.mark.slow),
        pytest.param(RETAIL, id="retail", marks=pytest.mark.chaos),
    ],
)
def test_the_page_and_its_exports_agree_with_the_tables(show, data, tmp_path, stream):
    file, *flags = stream.split()
    flags += ["--every=1d", "--rings=3", "--suspects=20", f"--output={tmp_path}"]
    assert main(["estimate", str(data / file), *flags]) == 0
    compare(show(), tmp_path)
