"""Writes what is derived from the declarations of options and tables. Run `make generated`."""

from __future__ import annotations

import json
from pathlib import Path

import pyarrow as pa

from docs import columns
from fleet_beam.model import options
from fleet_beam.model.option_kinds import WINDOWS, YES_OR_NO
from fleet_beam.model.options import Group, Option
from fleet_beam.model.reports import REPORT_TYPES, schema_of
from fleet_beam.model.tables import ESTIMATES, TABLES, Table
from pipelines.dataflow import job

ROOT = Path(__file__).parents[1]

_REPLAY, _LIVE = "`estimate`", "`stream`, `package`"
_BOTH = f"{_REPLAY}, {_LIVE}"
_USES = {
    options.COLUMNS: (_BOTH, "every source, and `EstimateButterflies` for your own elements"),
    options.REPORTS: (_BOTH, "`EstimateButterflies`"),
    options.FRAUD: (_BOTH, "`EstimateButterflies`"),
    options.SKETCH: (_BOTH, "`EstimateButterflies`"),
    options.RESULTS: (_BOTH, "`EstimateButterflies`"),
    options.REPLAY: (_REPLAY, "`EstimateButterflies`"),
    options.LIVE: (_LIVE, "`EstimateButterflies`"),
    options.FILES: (_REPLAY, "`ReadEdges`"),
    options.MESSAGES: (_LIVE, "`ReadKafka` and `ReadPubSub`"),
    options.KAFKA: (_LIVE, "`ReadKafka`, where two are called `servers` and `properties`"),
    options.PUBSUB: (_LIVE, "`ReadPubSub`"),
}


def generated() -> dict[Path, str]:
    """Each generated file, and what it should hold."""
    return {
        ROOT / "pipelines/dataflow/metadata.json": _template(),
        **_filled("docs/reference/options.md", "\n\n".join(map(_option_table, _USES))),
        **_filled("docs/reference/tables.md", "\n\n".join(map(_column_table, TABLES))),
    }


def _filled(page: str, content: str) -> dict[Path, str]:
    """A page, with `content` in place of all that follows its mark."""
    mark = "<!-- What follows is written by `make generated`. -->"
    by_hand, _, _ = (ROOT / page).read_text(encoding="utf-8").partition(mark)
    return {ROOT / page: f"{by_hand}{mark}\n\n{content}\n"}


def _option_table(group: Group) -> str:
    commands, transform = _USES[group]
    lines = [
        f"## {group.title[0].upper()}{group.title[1:]}",
        "",
        f"Flags of {commands}. Keywords of {transform}.",
        "",
    ]
    lines += [_row("Flag", "Meaning", "Default"), "|---|---|---|"]
    for option in group:
        flag = f"`{option.flag} {option.kind.placeholder}".rstrip() + "`"
        if option.kind is YES_OR_NO:
            flag += f", `--no-{option.name}`"
        default = "" if option.default is None else str(option.default)
        lines.append(_row(flag, _capital(option.help), default))
    return "\n".join(lines)


def _column_table(table: Table) -> str:
    about = columns.ABOUT[table.name] + (f" With `--{table.option}`." if table.option else "")
    lines = [f"## {table.name}\n", f"{about}\n", _row("Column", "Type", "Meaning"), "|---|---|---|"]
    for field in schema_of(REPORT_TYPES[-1]) if table is ESTIMATES else table.schema:
        meaning = columns.MEANINGS[table.name][field.name]
        lines.append(_row(f"`{field.name}`", _type_name(field.type), meaning))
    return "\n".join(lines)


def _type_name(kind: pa.DataType) -> str:
    if pa.types.is_list(kind):
        return f"list of {_type_name(kind.value_type)}"
    if pa.types.is_struct(kind):
        return "{" + ", ".join(field.name for field in kind) + "}"
    return "timestamp" if pa.types.is_timestamp(kind) else str(kind)


def _template() -> str:
    """The parameters of the Flex Template."""
    parameters = [
        _parameter(option, required=option.name == "output")
        for group in (job.PLACES, *job.GROUPS)
        for option in group
    ]
    about = "Find rings of accounts in streams of user-item events, from files or Pub/Sub."
    template = {"name": "fleet-beam", "description": about, "parameters": parameters}
    return json.dumps(template, indent=2) + "\n"


def _parameter(option: Option, required: bool) -> dict[str, object]:
    text = _capital(option.description)
    text += ", with spaces between" if option.kind is WINDOWS else ""
    text += "." if option.kind.placeholder else ": true or false."
    parameter: dict[str, object] = {
        "name": option.name,
        "label": _capital(option.name.replace("_", " ")),
        "helpText": text,
        "isOptional": not required,
    }
    if option.kind.choices:
        parameter["regexes"] = [f"^({'|'.join(option.kind.choices)})$"]
    return parameter


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _capital(text: str) -> str:
    """`text` as a sentence, unless it starts with a list of values that are typed as they stand."""
    return text if text.split()[0].endswith(",") else text[0].upper() + text[1:]


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, encoding="utf-8")
