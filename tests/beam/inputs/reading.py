"""Reads an input as a run would, and gives back plain lists to compare."""

import pickle
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta, timezone

import fleet_core
from fleet_beam.io.files.paths import is_table
from fleet_beam.io.files.plan import plan_input
from fleet_beam.io.rows.options import ReadOptions
from fleet_beam.model.edges import Columns

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


LISTS = {"u1": ["a", "b", "c"], "u2": ["b", "a"], "u3": ["d", "c", "b", "a"], "u4": ["c"]}
"""A small graph that tests write in many ways, and its edges."""
EDGES = [(user, item) for user, items in LISTS.items() for item in items]


@dataclass
class Result:
    pairs: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    times: list = field(default_factory=list)
    keys: list = field(default_factory=list)
    changes: list = field(default_factory=list)
    rejected: list = field(default_factory=list)
    left_out: int = 0
    description: str = ""
    doubts: list = field(default_factory=list)

    @property
    def reasons(self):
        return [(row["row"], row["reason"]) for row in self.rejected]

    def add(self, edges, rejected):
        sides = []
        for ids, names in ((edges.left, edges.left_names), (edges.right, edges.right_names)):
            if names is None:
                sides.append([str(id_) for id_ in ids])
            else:
                assert list(fleet_core.vertex_ids(names)) == list(ids)
                sides.append([name.strip() for name in names.to_pylist()])
        self.pairs += zip(*sides, strict=True)
        self.rows += list(edges.row)
        self.times += [] if edges.time is None else list(edges.time)
        self.keys += [] if edges.key is None else edges.key.to_pylist()
        self.changes += [] if edges.change is None else list(edges.change)
        self.rejected += rejected.to_pylist()
        self.left_out += edges.left_out
        return self


def plan(*paths, **settings):
    columns = {f.name: settings.pop(f.name) for f in fields(Columns) if f.name in settings}
    data = paths[0] if is_table(paths[0]) else [str(path) for path in paths]
    return plan_input(data, Columns(**columns), ReadOptions(**settings))


def read(*paths, **settings):
    planned = plan(*paths, **settings)
    result = Result(
        description="\n".join(planned.description + planned.doubts), doubts=planned.doubts
    )
    for split in planned.splits:
        for batch in pickle.loads(pickle.dumps(split)).read(names=True):
            result.add(*batch)
    planned.cleanup()
    return result


def micros(iso):
    return (datetime.fromisoformat(iso + "+00:00") - _EPOCH) // timedelta(microseconds=1)
