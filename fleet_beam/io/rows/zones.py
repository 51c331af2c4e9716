"""Times that name their zone, as in `18:00 CEST` or `18:00 Europe/Berlin`."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

GIVEN = re.compile(r"([A-Za-z]{2,5}) *= *([+-])(\d\d?)(?::?([0-5]\d))?")
"""A `time_format` that says what an abbreviation means, such as `IST=+05:30`."""
NAMED = (
    r"^(?P<before>.*\d:\d\d(?:[:.,]\d+)*(?: ?[AaPp][Mm])?) ?[ \[(]"
    r"(?P<zone>[A-Z]{1,4}[TKB]|[A-Z][A-Za-z]+/[\w/+-]+)[\])]?(?P<after>(?: \d{4})?)$"
)

_HOURS = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "PDT MST",
    -6: "MDT",
    -5: "EST CDT COT PET",
    -4: "EDT",
    -3: "BRT ART ADT",
    -2: "BRST",
    0: "WET",
    1: "CET WEST WAT",
    2: "CEST EET SAST CAT",
    3: "EEST MSK EAT TRT IDT",
    5: "PKT",
    7: "WIB ICT",
    8: "HKT SGT AWST PHT MYT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
"""CST, IST, BST, AST and GST are left out: each is in wide use for more than one zone."""
_MINUTES = {name: int(60 * hours) for hours, names in _HOURS.items() for name in names.split()}


def given_zone(text: str) -> tuple[str, int] | None:
    """The abbreviation in a `GIVEN` text, and its minutes ahead of UTC."""
    if not (found := GIVEN.fullmatch(text.strip())):
        return None
    name, sign, hours, minutes = found.groups("0")
    return name.upper(), int(f"{sign}1") * (60 * int(hours) + int(minutes))


def to_utc(
    local: NDArray[np.int64], zone: str, given: tuple[str, int] | None
) -> NDArray[np.int64] | None:
    """Microseconds on a zone's clocks as those since the epoch; None if the zone is not known.

    Of an hour that the clocks show twice, the first is taken.
    """
    minutes = (_MINUTES | dict([given] if given else [])).get(zone.upper())
    if minutes is not None:
        return local - minutes * 60_000_000
    if "/" not in zone:
        return None
    try:
        naive = pa.array(local, pa.timestamp("us"))
        placed = pc.assume_timezone(naive, zone, ambiguous="earliest", nonexistent="latest")
    except pa.ArrowInvalid:
        return None
    return placed.view(pa.int64()).to_numpy()
