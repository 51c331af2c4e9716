"""The names by which Flink finds a job's state, without Flink. test_upgrade.py is the real thing.

An operator is named after the PCollection that its stage reads, and a timer after the id of its
transform. That id has the transform's full label, and its place among all those of the pipeline.
"""

import apache_beam as beam

import fleet_beam as fb
from fleet_beam.transforms.live_job import LiveJob

SINCE_60C4C21 = {
    "Estimate-Gate-ParDo-RejectLate-_9": "29Estimate/Route/FlatMap(route).None",
    "Estimate-Follow-ParDo-FollowStreams-_11": "31Estimate/Gate/ParDo(RejectLate).None",
    "WriteEstimates-WriteLive-Write_17": "29WriteEstimates/WriteLive/Pack.None",
    "WriteRejected-WriteLive-Gather-ParDo-_GroupIntoBatchesDoFn-_22": (
        "28WriteRejected/WriteLive/Pack.None"
    ),
}
SINCE_759ADCC = {"WriteAlerts-WriteLive-Write_29": "26WriteAlerts/WriteLive/Pack.None"}


class Pairs(beam.PTransform):
    def expand(self, begin):
        pairs = begin | beam.Impulse()
        pairs.is_bounded = False
        return pairs


def test_stateful_steps_keep_their_ids_and_their_inputs(tmp_path):
    options = {"window": "1h", "rings": 2, "suspects": 2}
    job = LiveJob(Pairs(), None, None, {}, options, str(tmp_path), None)
    pipeline = job.build(fb.flink_options(streaming=True))

    parts = pipeline.to_runner_api().components
    inputs = {
        name.removeprefix("ref_AppliedPTransform_"): parts.pcollections[source].unique_name
        for name, transform in parts.transforms.items()
        for source in transform.inputs.values()
    }
    stored = SINCE_60C4C21 | SINCE_759ADCC
    assert {name: inputs.get(name) for name in stored} == stored
