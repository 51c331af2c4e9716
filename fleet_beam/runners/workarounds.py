"""Ways around the habits of Beam's runners. Each says why, and what would retire it.

All were needed with Beam 2.78. Those for Flink's own Java classes are in `flink/java`.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions
from apache_beam.transforms.window import GlobalWindows
from apache_beam.typehints.typehints import normalize


def once(
    label: str, function: Callable[..., Any], sources: Sequence[beam.PCollection], *arguments: Any
) -> beam.PCollection:
    """One element: `function(elements of all sources, *arguments)`, once they are complete.

    The elements must be few and small. A side input would say the same, but FnApiRunner repeats a
    side input's elements when their step shares a stage with a timer, and BundleBasedDirectRunner
    can leave one empty. Retire this with a Beam in which both give each element once.
    """
    keyed = [source | f"{label}Key{n}" >> beam.Map(_keyed) for n, source in enumerate(sources)]
    return one_group(label, keyed) | label >> beam.Map(
        lambda group, *rest: function(chain(*group[1]), *rest), *arguments
    )


def one_group(label: str, sources: Sequence[beam.PCollection]) -> beam.PCollection:
    """Group elements of the form `(0, [value])`. The group exists even if there are none."""
    start = sources[0].pipeline | f"{label}Start" >> beam.Impulse()
    keyed = [start | f"{label}Empty" >> beam.Map(_nothing), *sources]
    return keyed | f"{label}Flatten" >> beam.Flatten() | f"{label}Group" >> beam.GroupByKey()


def apply(source: beam.PCollection, label: str, step: beam.ParDo, main: Any, **tags: Any) -> Any:
    """Apply a step whose main output and tagged outputs have the given types.

    Beam otherwise gives every output the coder of the main one. Retire this once tagged outputs
    have type hints of their own in every Beam that the project supports.
    """
    outputs = source | label >> step.with_outputs(*tags, main="main")
    outputs.main.element_type = normalize(main)
    for tag, element_type in tags.items():
        outputs[tag].element_type = normalize(element_type)
    return outputs


def in_global_window(elements: beam.PCollection, label: str) -> beam.PCollection:
    """`elements` without any windowing of their own."""
    if elements.windowing.is_default():
        return elements
    return elements | label >> beam.WindowInto(GlobalWindows())


def in_process(pipeline: beam.Pipeline) -> bool:
    """Whether the runner is one of those that Beam's Python SDK has built in."""
    built_in = ("FnApiRunner", "SwitchingDirectRunner", "BundleBasedDirectRunner")
    return type(pipeline.runner).__name__ in built_in


def has_one_worker(pipeline: beam.Pipeline) -> bool:
    """Whether spreading elements would only add steps, each of which takes time to set up."""
    return in_process(pipeline) and pipeline.options.view_as(DirectOptions).direct_num_workers == 1


def timers_hold_the_watermark(pipeline: beam.Pipeline) -> bool:
    """Whether what a timer emits reaches the next step before that step's own later timers fire.

    Beam's model says so, but BundleBasedDirectRunner lets the watermark overtake it. Retire this
    with a Beam whose runner for `TestStream` holds the watermark.
    """
    return not in_process(pipeline)


def _keyed(element: Any) -> tuple[int, list[Any]]:
    return 0, [element]


def _nothing(_: bytes) -> tuple[int, list[Any]]:
    return 0, []
