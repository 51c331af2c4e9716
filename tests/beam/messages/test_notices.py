"""What a job says of its rejected rows, and what it remembers of having said it."""

from fleet_beam.model import notices
from tests.beam.messages.parsing import parse


def test_the_errors_of_a_parse_function_are_one_kind_and_are_not_quoted():
    reasons = parse([b"card-%d" % n for n in range(5000)] + [b""], parse=int).reasons
    assert len(set(reasons)) == 5001
    assert notices.by_kind(reasons) == [
        ("parse raised ValueError", "parse raised ValueError", 5000),
        ("empty message", "empty message", 1),
    ]


def test_a_reason_of_our_own_keeps_its_cure():
    reasons = ["unknown schema: no id 1", "unknown schema: no id 2"]
    assert notices.by_kind(reasons) == [("unknown schema", reasons[0], 2)]


def test_subjects_are_few_and_are_forgotten(warnings, monkeypatch):
    for now, subjects in ((0, range(5000)), (59, [0]), (60, [0, 0])):
        monkeypatch.setattr(notices.time, "monotonic", lambda now=now: now)
        for subject in subjects:
            notices.notice(str(subject), "Trouble.")
    assert (len(warnings()), list(notices._last_said)) == (101, ["0"])
