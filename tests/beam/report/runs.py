"""Estimates with known contents, laid out as a run would leave them."""

import base64
import datetime
import json
import re
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.model.reports import report_type, schema_of

START = datetime.datetime(2025, 3, 1, tzinfo=datetime.timezone.utc)
HOUR = datetime.timedelta(hours=1)


def series(key, counts, *, first_day=0, window="7d", spread=0.0, top=None):
    """One report a day. `top(day)` gives the ids that lead on that day."""
    rows = []
    for day, count in enumerate(counts, first_day):
        row = {
            "key": key,
            "time": START + datetime.timedelta(days=day),
            "window": window,
            "butterflies": float(count),
            "lower": count * (1.0 - spread),
            "upper": count * (1.0 + spread),
            "exact": not spread,
            "edges": 1000 * (day + 1),
            "sample_edges": 100,
            "algorithm": "tsw",
        }
        if top:
            ids = enumerate(top(day), 2)
            row["top_left"] = [{"id": id, "butterflies": count / place} for place, id in ids]
            row["top_right"] = [{"id": "product", "butterflies": float(count)}]
        rows.append(row)
    return rows


def ring(left, right, *, id="a1", alert=True, score=500.0, listed=None, timed=True, **others):
    """A full block less its last edge. Each left vertex acts an hour after the one before."""
    links = [
        {"left": one, "right": other, "time": START + hour * HOUR if timed else None}
        for hour, one in enumerate(left)
        for other in right
    ][:-1]
    return {
        "left": list(left),
        "right": list(right),
        "edges": len(links),
        "score": score,
        "alert": alert,
        "threshold": 100.0,
        "id": id,
        "sampled": False,
        "links": links if (alert if listed is None else listed) else [],
        **others,
    }


def with_rings(key, *days, **options):
    """One report a day, each with its list of rings."""
    rows = series(key, [100] * len(days), **options)
    return [row | {"rings": rings} for row, rings in zip(rows, days, strict=True)]


def evidence_of(ring):
    return [{"id": ring["id"], **link} for link in ring["links"]]


def suspect(id, score, **partners):
    partners = [{"id": name, "shared": shared} for name, shared in partners.items()]
    return {"id": id, "score": score, "partners": partners, "sampled": False, "cut": False}


def table(rows):
    first = rows[0] if rows else {}
    given = {"top": "top_left", "rings": "rings", "suspects": "suspects"}
    options = SimpleNamespace(**{option: column in first for option, column in given.items()})
    return pa.Table.from_pylist(rows, schema_of(report_type(options)))


def write(folder, rows, name="estimates.parquet", **input_columns):
    path = folder / "estimates" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = table(rows) if isinstance(rows, list) else rows
    metadata = {"fleet_beam.run": json.dumps(input_columns)} if input_columns else None
    pq.write_table(rows.replace_schema_metadata(metadata), path)
    return path


def unpack(stored, path):
    """Put a file that a release wrote at `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(base64.b64decode((Path(__file__).parent / "stored" / stored).read_text()))


def embedded(path):
    """The data in a page."""
    return json.loads(re.search(r'id="run".*?>(.*?)</script>', path.read_text("utf-8"))[1])
