"""What each column of the output means. Its name and its type come from the table's schema."""

_REPORT = {
    "key": "The stream; null without `--key`",
    "time": "The tick; null without ticks",
    "window": "As it was given, such as `30d`; null without a window",
}
_RING = {
    "left": "Its accounts",
    "right": "Its items",
    "edges": "How many of the edges between them are held",
    "score": "How unlikely so many edges are, given how active these accounts and items are",
    "threshold": "The score that an alert needed",
    "sampled": "Whether it was found in a sample, so that members may be missing",
    "links": "Its edges, oldest first. Of over 10,000, the latest; `evidence` has them all.",
    "resembles": "The id of an earlier incident with the same accounts or the same items",
}

ABOUT = {
    "estimates": "A row for each stream, tick and window. Each is a *report*.",
    "alerts": "A row for each incident, with its ring as it was when it alerted.",
    "evidence": "A row for each edge of an incident, once, as it becomes known.",
    "suspects": "A row for each suspect in each report, best first.",
    "rejected": "A row for each input row that could not be counted.",
}
MEANINGS = {
    "estimates": {
        **_REPORT,
        "butterflies": "The estimate",
        "lower": "The lower end of a 95% interval; the count itself, if that is exact",
        "upper": "Its upper end",
        "exact": "Nothing that the count depends on was sampled away",
        "edges": "Rows applied to the stream since its state was made",
        "sample_edges": "Edges held",
        "algorithm": "What `auto` became",
        "top_left": "With `--top`: the left vertices in the most butterflies",
        "top_right": "The same for the right",
        "rings": "With `--rings`: the best [rings](rings.md), then any other that alerts",
        "rings_cut": "A limit stopped the search, so there may be more rings",
        "learning": "Reports still to be made before one can alert",
        "evidence": "The edges that this report adds to the table `evidence`",
        "suspects": "With `--suspects`: the [accounts with the highest scores](suspects.md)",
        "suspects_cut": "A limit on the work left some pairs of accounts out",
    },
    "alerts": {**_REPORT, **_RING, "id": "The incident's id, the same after any restart"},
    "evidence": {
        "id": "The incident's id",
        "key": _REPORT["key"],
        "left": "The account",
        "right": "The item",
        "time": "When the edge was last seen; null where the stream keeps no times",
        "reported_at": "The tick at which it became known",
    },
    "suspects": {
        **_REPORT,
        "id": "The account",
        "score": "How little chance explains what it shares with its partners",
        "partners": "Its best partners, and how many items it shares with each",
        "sampled": "Whether the score comes from a sample",
        "cut": "Whether a limit on the work left some pairs of accounts out",
    },
    "rejected": {
        "reason": "Such as `empty left id`, or `late`",
        "origin": "The file or topic, or `PCollection`",
        "row": "The row in a file or among your elements, or Kafka's offset; null for Pub/Sub",
        "raw": "Its bytes, or its values as text",
    },
}
