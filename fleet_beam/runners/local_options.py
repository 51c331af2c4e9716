"""Pipeline options for a replay in this process, which are quicker to consult than Beam's."""

from __future__ import annotations

import weakref
from typing import Any

from apache_beam.options.pipeline_options import PipelineOptions

_views: weakref.WeakKeyDictionary[LocalOptions, dict[type, Any]] = weakref.WeakKeyDictionary()


class LocalOptions(PipelineOptions):
    """Makes each view once. A view shares its values with the options, so none can be stale.

    Beam 2.78 builds a parser of flags for every view, and asks for one at each check of a type.
    That is about a third of the time of a small replay. Retire this with a Beam that keeps them.
    """

    def view_as(self, cls: type) -> Any:
        views = _views.setdefault(self, {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]
