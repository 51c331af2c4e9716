"""The flag `--runner`, which `estimate` and `stream` share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from fleet_beam.model.errors import UsageError

if TYPE_CHECKING:
    from apache_beam.options.pipeline_options import PipelineOptions

IN_PROCESS = "in-process"


def add_flag(parser: argparse.ArgumentParser, default: str) -> None:
    """Add `--runner`, and let every other Beam option through to `args.beam_flags`."""
    group = parser.add_argument_group(
        "runner", "Any Beam option is passed on, such as --parallelism 4 or --temp_location DIR."
    )
    group.add_argument(
        "--runner",
        metavar="R",
        default=default,
        help=f"flink, dataflow, or another of Beam's runners (default: {default})",
    )
    parser.set_defaults(beam_flags=[])


def name(args: argparse.Namespace) -> str:
    """One name for all of a runner's spellings, such as `flink` for `FlinkRunner`."""
    short: str = args.runner.lower().removesuffix("runner")
    # Beam's own "direct" runner would first try to download another one.
    return IN_PROCESS if short in ("direct", "fnapi") else short


def beam_options(args: argparse.Namespace, choices: str, *flags: str) -> PipelineOptions:
    """The options for a runner that is left to Beam. An error offers `choices` in its place."""
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.runners import create_runner

    try:
        create_runner(args.runner)
    except ImportError as error:
        raise UsageError(f"--runner {args.runner} is not installed: {error}") from None
    except ValueError:
        raise UsageError(
            f"there is no runner {args.runner!r}; choose {choices}, "
            "or name one of Beam's runner classes"
        ) from None
    return PipelineOptions([f"--runner={args.runner}", *flags, *args.beam_flags])
