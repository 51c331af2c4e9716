"""Every option, declared once.

The command's flags, the Dataflow program's parameters, `metadata.json` and the manual's table are
derived from this file; `make generated` rewrites the last two. A test holds each transform's
signature to it. Importing this module loads neither Beam nor NumPy.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fleet_beam.model.option_kinds import (
    COLUMN,
    DURATION,
    DURATION_OR_ZERO,
    FILE,
    FOLDER,
    FRACTION,
    ID_FILE,
    INSTANT,
    SCORE,
    SWITCH,
    WINDOWS,
    YES_OR_NO,
    Kind,
    one_of,
    whole,
)

DEFAULT_MAX_EDGES = 150_000
DEFAULT_GAMMA = 0.8
DEFAULT_MAX_REPORTS = 10_000_000


class Option(NamedTuple):
    """A transform's keyword. Its flag has the same name, with hyphens."""

    name: str
    kind: Kind
    help: str
    default: Any = None
    """For people to read: the value, or the words, for what happens without it."""

    @property
    def flag(self) -> str:
        """Its spelling on the command line."""
        return "--" + self.name.replace("_", "-")

    @property
    def description(self) -> str:
        """`help`, with the default."""
        return self.help if self.default is None else f"{self.help} (default: {self.default})"


class Group:
    """Options that are shown together, and that go to the same transform."""

    def __init__(self, title: str, *options: Option) -> None:
        self.title = title
        self._options = options

    def __iter__(self) -> Iterator[Option]:
        """Its options."""
        return iter(self._options)


def given(values: Mapping[str, Any], *groups: Group) -> dict[str, Any]:
    """Those of `values` that are set, and are options of `groups`, as keyword arguments."""
    names = [option.name for group in groups for option in group]
    return {name: values[name] for name in names if values.get(name) is not None}


COLUMNS = Group(
    "columns and rows (a column is a name, or a position from 1)",
    Option("left", COLUMN, "one end of an edge, such as the account", "'left', else the first"),
    Option(
        "right",
        COLUMN,
        "the other end, such as the item; with several, as in device,card, a row gives an edge "
        "for each",
        "'right', else the second",
    ),
    Option("key", COLUMN, "count a separate stream for each value of this column"),
    Option("time", COLUMN, "when the edge happened; without a zone, in UTC"),
    Option("change", COLUMN, "+1 adds the edge, -1 removes it"),
    Option(
        "time_format",
        Kind("F"),
        "how times are written: s, ms, us, ns, iso, day-first, month-first, excel, "
        "a pattern such as '%d/%m/%Y %H:%M', or a zone such as IST=+05:30",
        "guessed",
    ),
    Option(
        "split",
        Kind("list|TEXT"),
        "the right column's text holds several ids: a JSON or Python list, or ids with TEXT "
        "between them; none says that it does not",
    ),
    Option("null", Kind("TEXT"), "what else stands for a missing id, with commas between, or none"),
    Option(
        "where",
        Kind("CONDITION"),
        "keep only the rows for which this SQL condition is true, as in 'stars > 0 and not is_bot'",
    ),
    Option("fold_case", SWITCH, "take ids that differ only by letter case for one id"),
)

FILES = Group(
    "reading files (what is not given is guessed)",
    Option("layout", Kind("L"), "what a row is: edges, adjacency, baskets or matrix"),
    Option(
        "input_format", Kind("F"), "parquet, arrow, csv, tsv, json, mtx, avro, orc, excel or pajek"
    ),
    Option("delimiter", Kind("D"), "what separates fields, such as ';', '::', tab or space"),
    Option("header", YES_OR_NO, "whether the first row names the columns"),
    Option("skip_rows", whole("N"), "lines to skip at the top of each file"),
    Option("comment", Kind("CHARS"), "what starts a comment line, such as '#', or none"),
    Option("encoding", Kind("E"), "such as utf-8, utf-16 or windows-1252"),
    Option("member", Kind("NAME"), "the file in an archive, or the sheet in a workbook"),
    Option("max_rejected", FRACTION, "fail if more than this share of the rows is unusable", 0.5),
)

MESSAGES = Group(
    "reading messages",
    Option(
        "message_format",
        one_of("json", "csv", "arrow", "avro", "debezium"),
        "change events need debezium",
        "told from each message",
    ),
    Option("schema", FILE, "an Avro schema that every message follows, in place of a registry"),
    Option("schema_registry", Kind("URL"), "a Confluent schema registry, for Avro"),
    Option(
        "schema_registry_properties",
        FILE,
        "the registry's password or token; every worker reads this file",
    ),
)

KAFKA = Group(
    "Kafka",
    Option("kafka", Kind("HOST:PORT"), "a broker, or several with commas between"),
    Option("topic", Kind("T"), "the topic to read"),
    Option(
        "start",
        one_of("earliest", "latest"),
        "where a new job starts",
        "at a group.id's offsets, else earliest",
    ),
    Option(
        "kafka_properties",
        FILE,
        "client settings, such as SASL and TLS; every task manager reads its passwords",
    ),
    Option(
        "timestamp_type",
        one_of("CreateTime", "LogAppendTime"),
        "the topic's message.timestamp.type, for Beam's own connector",
        "CreateTime",
    ),
    Option(
        "quiet_after",
        DURATION,
        "once a partition is silent for this long, its time moves on to the present",
        "10s",
    ),
)

PUBSUB = Group(
    "Pub/Sub",
    Option(
        "timestamp_attribute",
        Kind("A"),
        "the attribute that the watermark follows; every message must have it",
        "the time of publishing",
    ),
)

REPORTS = Group(
    "what to report",
    Option(
        "window",
        WINDOWS,
        "count only the edges of this last duration, such as 30d; give several to get each",
    ),
    Option(
        "every",
        DURATION,
        "report at each multiple of a duration such as 5m, 6h or 1d",
        "the shortest window",
    ),
    Option("window_edges", whole("N"), "count only the last so many rows"),
    Option("every_edges", whole("N"), "report after every so many rows"),
    Option(
        "top",
        whole("K", most=10_000),
        "name this many vertices of each side, those in the most butterflies",
    ),
    Option("strict", SWITCH, "fail on a row that would be rejected"),
)

FRAUD = Group(
    "rings, suspects and alerts",
    Option(
        "rings",
        whole("N", most=100),
        "name this many of the densest groups of accounts and items in each report, "
        "and raise an alert for every unusual one",
    ),
    Option(
        "suspects",
        whole("N", most=1_000_000),
        "name this many accounts in each report, with a score and the partners behind it",
    ),
    Option(
        "within",
        DURATION,
        "for rings and suspects, two accounts share an item only if they touched it at most this "
        "long apart",
    ),
    Option(
        "alert_threshold",
        SCORE,
        "alert on a ring whose score is above this",
        "follow each stream's history",
    ),
    Option("ignore_left", ID_FILE, "left ids to keep out of rings and suspects, one on a line"),
    Option("ignore_right", ID_FILE, "right ids to keep out of rings and suspects, one on a line"),
)

SKETCH = Group(
    "sketch",
    Option(
        "algorithm",
        Kind("A"),
        "auto, exact, plus, recent, fleet1, fleet2, fleet3, bernoulli, ssw or tsw",
        "auto",
    ),
    Option(
        "max_edges",
        whole("M"),
        "edges held for each stream; counts are exact while they fit",
        DEFAULT_MAX_EDGES,
    ),
    Option("gamma", FRACTION, "the share of a full sample that thinning keeps", DEFAULT_GAMMA),
    Option("rate", FRACTION, "the share of the edges that bernoulli samples"),
    Option(
        "seed",
        whole("S", least=0, most=2**64 - 1),
        "picks the sample; the same seed gives the same results on any runner",
        0,
    ),
)

RESULTS = Group(
    "earlier results",
    Option("resume", FOLDER, "start from the state that a replay saved"),
    Option("overwrite", SWITCH, "replace earlier results, which are otherwise an error"),
)

REPLAY = Group(
    "replays",
    Option(
        "until",
        INSTANT,
        "close the ticks up to this date or time, and no later one; a saved run keeps later rows "
        "for the next",
    ),
    Option("save", FOLDER, "store every stream's state when the run ends"),
    Option("max_reports", whole("N"), "refuse a run of more reports", DEFAULT_MAX_REPORTS),
)

LIVE = Group(
    "live jobs",
    Option(
        "allowed_lateness",
        DURATION_OR_ZERO,
        "how long a tick waits for edges that are out of order",
        "0s",
    ),
    Option("idle_timeout", DURATION, "forget a stream with no window once it is this long silent"),
    Option(
        "packs",
        whole("N", most=1_000_000),
        "share the streams out among this many keys of Beam's state; give more for thousands of "
        "large streams, or over 100 workers; it cannot change once the job has started",
        256,
    ),
)

OF_EVERY_ESTIMATE = (REPORTS, FRAUD, SKETCH, RESULTS)
"""The options of `EstimateButterflies` that apply to replays and to live jobs alike."""
OF_ESTIMATE = (*OF_EVERY_ESTIMATE, REPLAY, LIVE)
"""All of them, but for `COLUMNS`."""
