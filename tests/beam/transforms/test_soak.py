"""A year of real orders, with rings, in flat memory. `make chaos` has the long form, on Flink."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.needs import need

# Busy by day and empty by night, so that each day makes a sketch, overflows it and drops it.
REPLAY = """
import json, os, sys
import apache_beam as beam
import fleet_beam as fb

def note(report):
    with open("/proc/self/statm") as status:
        resident = int(status.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    files = len(os.listdir("/proc/self/fd"))
    print(json.dumps([resident, files, not report.exact, len(report.rings)]))

with beam.Pipeline("FnApiRunner", argv=[]) as pipeline:
    orders = pipeline | fb.ReadEdges(sys.argv[1], "customer", "product", time="invoiced_at")
    reports = orders | fb.EstimateButterflies(window="6h", every="1h", rings=3, max_edges=1_000)
    reports | beam.Map(note)
"""


@pytest.mark.slow
def test_memory_and_open_files_in_the_last_tenth_are_those_of_the_second(data):
    need(sys.platform == "linux", "it reads /proc")
    command = [sys.executable, "-c", REPLAY, data / "online-retail.parquet"]
    noted = np.array([json.loads(line) for line in subprocess.check_output(command).splitlines()])
    resident, files, sampled, rings = noted.T
    assert len(noted) > 4_000
    assert sampled.sum() > 300 and rings.sum() > 300
    for measure in (resident, files):
        tenths = np.array_split(measure, 10)
        assert tenths[-1].max() <= 1.03 * tenths[1].max(), [int(part.max()) for part in tenths]
