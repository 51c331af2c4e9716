import numpy as np
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from hypothesis import given
from hypothesis import strategies as st

from fleet_beam.streaming.pacing import Progress

YEARS_AHEAD = 10**15


def holds(*batches):
    progress = Progress()
    return [progress.advance(np.array(times, np.int64)) for times in batches]


def test_nothing_is_let_go_on_the_word_of_a_few_messages():
    assert holds([YEARS_AHEAD], [], [1, 2]) == [MIN_TIMESTAMP] * 3


def test_the_hold_follows_the_middle_of_the_latest_times():
    found = holds(range(101), [101], [], range(200, 301))
    assert [hold.micros for hold in found] == [50, 99, 99, 250]


def test_the_hold_is_never_in_the_future():
    assert holds([9 * YEARS_AHEAD] * 9)[0] <= Timestamp.now()


@given(st.data())
def test_two_wrong_times_never_move_the_hold_past_the_true_ones(data):
    times = np.arange(60)
    times[data.draw(st.lists(st.integers(0, 59), max_size=2))] = YEARS_AHEAD
    cuts = sorted(data.draw(st.lists(st.integers(0, 60), max_size=40)))
    for read, hold in zip([*cuts, 60], holds(*np.split(times, cuts)), strict=True):
        assert hold.micros < read
