"""Two small shapes of step that the engine's chains share."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows


def once(
    label: str, function: Callable[..., Any], sources: Sequence[beam.PCollection], *arguments: Any
) -> beam.PCollection:
    """One element: `function(elements of all sources, *arguments)`, once they are complete.

    For a few small elements this does the job of a global combine in a quarter of the steps.
    """
    count = len(sources)

    def call(_: bytes, *given: Any) -> Any:
        return function(chain(*given[:count]), *given[count:])

    start = sources[0].pipeline | f"{label}Once" >> beam.Impulse()
    return start | label >> beam.Map(call, *map(beam.pvalue.AsIter, sources), *arguments)


def in_global_window(elements: beam.PCollection, label: str) -> beam.PCollection:
    """`elements` without any windowing of their own."""
    if elements.windowing.is_default():
        return elements
    return elements | label >> beam.WindowInto(GlobalWindows())
