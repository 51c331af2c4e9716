"""Everything that takes options agrees with their declaration."""

import inspect

import pytest

import fleet_beam as fb
from docs.generate import generated
from fleet_beam.io.messages.formats import FORMATS
from fleet_beam.io.messages.options import MessageOptions
from fleet_beam.io.rows.options import INPUT_FORMATS
from fleet_beam.model import options
from fleet_core import ALGORITHMS


def declared(*groups):
    return {option.name: option for group in groups for option in group}


@pytest.mark.parametrize(
    ("transform", "groups", "python_only"),
    [
        (fb.EstimateButterflies, [options.COLUMNS, *options.OF_ESTIMATE], set()),
        (fb.ReadEdges, [options.COLUMNS, options.FILES], {"paths", "whole_files", "allow_empty"}),
        (fb.ReadPubSub, [options.PUBSUB], {"subscription", "message_options"}),
    ],
)
def test_a_signature_has_the_declared_options_and_defaults(transform, groups, python_only):
    parameters = inspect.signature(transform).parameters
    assert set(parameters) == set(declared(*groups)) | python_only
    for name, option in declared(*groups).items():
        if parameters[name].default:
            assert option.default == parameters[name].default


def test_messages_take_the_declared_options():
    expected = {*declared(options.COLUMNS, options.MESSAGES), "parse"}
    assert set(MessageOptions.__annotations__) == expected


def test_help_names_every_algorithm_and_format():
    known = declared(options.SKETCH, options.FILES, options.MESSAGES)
    assert all(name in known["algorithm"].help for name in ALGORITHMS)
    assert all(name in known["input_format"].help for name in INPUT_FORMATS)
    assert set(known["message_format"].kind.choices) == set(FORMATS)


def test_generated_files_are_up_to_date():
    stale = [path.name for path, text in generated().items() if path.read_text("utf-8") != text]
    assert not stale, "run `make generated`"
