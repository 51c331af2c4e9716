import json

import pytest
from apache_beam.transforms.userstate import get_dofn_specs, validate_stateful_dofn
from apache_beam.utils.timestamp import Timestamp

from fleet_beam.io.kafka.hold import AS_BEFORE, NO_HOLD, HoldForConnector, HoldForOwnSource
from fleet_beam.model.errors import InputError

KEEP, FREE = AS_BEFORE.micros, NO_HOLD.micros


class State:
    def __init__(self, value=None):
        self.value = value

    def read(self):
        return self.value

    def write(self, value):
        self.value = value


class Timers(set):
    def set(self, _, tag=""):
        self.add(tag)

    def clear(self, tag=""):
        self.discard(tag)


class Partition:
    """One key of the step that holds, with its holds in view."""

    def __init__(self, stored=None, quiet_seconds=None):
        self.step = (
            HoldForConnector("topic", quiet_seconds) if quiet_seconds else HoldForOwnSource()
        )
        self.more = (State(), Timers(), Timers()) if quiet_seconds else ()
        self.state, self.holds, self.releases = State(stored), Timers(), Timers()

    def bundle(self, *steps):
        """Run batches with these stamps, and the release timer for None. Gives the holds."""
        self.step.start_bundle()
        for stamp in steps:
            if stamp is None:
                self.step.on_release(self.releases.pop(), self.state, self.holds, self.releases)
                continue
            others = (self.holds, self.releases, Timers(), *self.more)
            assert list(self.step.process((0, "x"), Timestamp(micros=stamp), self.state, *others))
        return sorted(map(int, self.holds))


def test_a_hold_outlasts_the_bundle_that_supersedes_it():
    partition = Partition()
    assert partition.bundle(10) == [10]
    assert partition.bundle(20, 30, None, None, None) == [10, 20, 30]
    assert partition.bundle(40, 30) == [30, 40]
    assert partition.bundle(None) == [30]


def test_the_last_hold_stays_and_needs_no_more_firings():
    partition = Partition()
    partition.bundle(10, 20)
    assert partition.bundle(None) == [20]
    assert not partition.releases


def test_with_beams_connector_the_last_hold_goes_after_enough_quiet_firings_in_a_row():
    partition = Partition(quiet_seconds=3)
    partition.bundle(10)
    assert partition.bundle(None, None, 10) == [10]
    assert partition.bundle(None, None) == [10]
    assert partition.bundle(None) == []
    assert not partition.releases


@pytest.mark.parametrize(("earlier", "held"), [([], KEEP), ([10], 10), ([10, FREE], KEEP)])
def test_a_partition_without_a_time_keeps_its_hold_or_else_holds_everything(earlier, held):
    partition = Partition()
    partition.bundle(*earlier)
    partition.bundle(KEEP)
    assert partition.bundle(None) == [held]


@pytest.mark.parametrize("step", [HoldForOwnSource(), HoldForConnector("topic", 1)])
def test_either_step_takes_every_state_and_timer_that_a_savepoint_may_have(step):
    validate_stateful_dofn(step)
    states, timers = get_dofn_specs(step)
    assert sorted(state.name for state in states) == ["holds", "stalled"]
    assert sorted((timer.name, timer.time_domain) for timer in timers) == [
        ("ts-alarm", "REAL_TIME"),
        ("ts-beat", "REAL_TIME"),
        ("ts-end", "WATERMARK"),
        ("ts-first-move", "WATERMARK"),
        ("ts-hold", "REAL_TIME"),
    ]


def test_holds_stored_without_a_version_still_hold():
    partition = Partition('{"tags": ["5", "7"], "bundle": "0f3a", "quiet": 9}')
    partition.holds.update(["5", "7"])
    partition.releases.add("7")
    assert partition.bundle(None, KEEP) == [7]
    assert json.loads(partition.state.value)["version"] == 1


def test_holds_of_this_version_open_and_later_ones_are_refused():
    stored = '{"version": %d, "tags": ["7"], "bundle": "0f3a", "quiet": 0}'
    assert Partition(stored % 1).bundle(KEEP) == []
    with pytest.raises(InputError, match="version 2"):
        Partition(stored % 2).bundle(KEEP)
