"""What `fleet-beam stream` refuses before it starts anything."""

import pytest

from fleet_beam.cli import main
from fleet_beam.runners.flink.processes import free_ports

KAFKA = "--kafka 127.0.0.1:{port} --topic t"
PUBSUB = "--pubsub projects/p/subscriptions/s"


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--every 1m", 2, "give either --kafka"),
        (f"{KAFKA} {PUBSUB} --every 1m", 2, "give either --kafka"),
        ("--kafka 127.0.0.1:{port} --every 1m", 2, "needs a --topic"),
        (KAFKA, 2, "give --every, --window or --every-edges"),
        ("--kafka localhost --topic t --every 1m", 2, "takes HOST:PORT"),
        (f"{KAFKA} --every 1m --runner direct", 2, "choose flink or dataflow"),
        (f"{KAFKA} --every 1m --runner flonk", 2, "there is no runner 'flonk'"),
        (f"{KAFKA} --every 1m", 1, "no Kafka broker answers"),
        (f"{PUBSUB} --every 1m", 2, "give --runner dataflow"),
        (f"{PUBSUB} --every 1m --start latest", 2, "--start is for Kafka"),
    ],
)
def test_a_mistake_gets_one_line(words, status, message, tmp_path, capsys):
    words = words.format(port=free_ports(1)[0]).split()
    assert main(["stream", *words, "--output", str(tmp_path / "out")]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_a_flag_of_beams_does_not_turn_beams_log_on(beam_without_extras, start, tmp_path):
    command = start("stream", "--output", tmp_path / "out", "--parallelism=2")
    command.ends_with(2)
    assert len(command.said.splitlines()) == 1
