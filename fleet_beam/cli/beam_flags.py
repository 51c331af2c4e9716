"""Lets Beam's own options through. Beam would ignore a mistyped flag, so it is refused here."""

from __future__ import annotations

import argparse
import difflib
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

from fleet_beam.cli.loading import load_beam
from fleet_beam.model.errors import UsageError

_FLAG = re.compile(r"(--\w[\w-]*)(=|$)")

# Options of the Flink runner that only its Java half declares, less those of `FlinkJobOptions`.
_FLINK_OPTIONS = """
    attached_mode auto_balance_write_files_sharding_enabled auto_watermark_interval
    checkpoint_timeout_millis checkpointing_mode disable_metrics enable_stable_input_drain
    execution_mode_for_batch execution_retry_delay fail_on_checkpointing_errors
    file_input_split_max_size_m_b force_slot_sharing_group force_unaligned_checkpoint_enabled
    job_check_interval_in_secs latency_tracking_interval min_pause_between_checkpoints
    num_concurrent_checkpoints number_of_execution_retries object_reuse operator_chaining
    re_iterable_group_by_key_result report_checkpoint_duration shutdown_sources_after_idle_ms
    source_static_split_threshold_mb state_backend_factory unaligned_checkpoint_enabled
"""


class _PassOn(argparse.Action):
    """Adds a flag to `beam_flags`, as one word."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        args.beam_flags = [*args.beam_flags, f"{flag}={value}" if isinstance(value, str) else flag]


def admit(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """Teach `parser` the Beam options among `words`, and refuse flags that nobody knows.

    Only a parser that has a default for `beam_flags` takes Beam's options.
    """
    own = _actions(parser)
    matches = map(_FLAG.match, itertools.takewhile("--".__ne__, words))
    foreign = dict.fromkeys(match[1] for match in matches if match and match[1] not in own)
    if not foreign or {"-h", "--help"} & set(words):
        return
    beam = _beam_actions() if parser.get_default("beam_flags") is not None else {}
    for flag in foreign:
        if flag not in beam:
            raise UsageError(_unknown(flag, [*own, *beam], parser.prog))
        model = beam[flag]
        parser.add_argument(
            flag, action=_PassOn, nargs=model.nargs, type=_checked_like(model), dest="beam_flags"
        )


def _unknown(flag: str, known: Iterable[str], command: str) -> str:
    close = difflib.get_close_matches(flag, list(known), n=1, cutoff=0.75)
    cure = f"did you mean {close[0]}?" if close else f"see '{command} --help'"
    return f"there is no option {flag}; {cure}"


def _checked_like(model: argparse.Action) -> Any:
    """A converter that refuses what Beam would refuse, and leaves the rest as typed."""

    def check(text: str) -> str:
        try:
            value = model.type(text) if callable(model.type) else text
        except ValueError:
            raise argparse.ArgumentTypeError(f"Beam cannot use the value {text!r}") from None
        if model.choices is not None and value not in model.choices:
            choices = ", ".join(map(str, model.choices))
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {choices}")
        return text

    return check


def _beam_actions() -> dict[str, argparse.Action]:
    load_beam()
    from apache_beam.options import pipeline_options

    import fleet_beam.runners.flink.options  # noqa: F401 (declares options of its own)

    parser = pipeline_options._BeamArgumentParser(conflict_handler="resolve")
    for name in _FLINK_OPTIONS.split():
        parser.add_argument(f"--{name}", nargs="?")
    for group in pipeline_options.PipelineOptions.__subclasses__():
        group._add_argparse_args(parser)
    return _actions(parser)


def _actions(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return {flag: action for action in parser._actions for flag in action.option_strings}
