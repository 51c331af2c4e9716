"""The stored form of a sketch: named fields and named columns, versioned and checksummed.

    4 bytes   "FLTB"
    2 bytes   format version
    4 bytes   size of the header
    header    JSON: {"fields": {...}, "columns": [[name, size in bytes], ...]}
    columns   one after another
    4 bytes   CRC-32 of everything before

Numbers are little-endian. A column is raw bytes, or 64-bit words after one byte that says how they
are written: 0 for eight bytes each, 1 for LEB128, whichever is shorter.

A change to this layout, to a sketch's fields or to a coin needs a new version, a way to read the
old one, and a fixture of each under tests/core/stored.
"""

from __future__ import annotations

import builtins
import json
import struct
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core._native import varints
from fleet_core.options import number, whole

VERSION = 1
_MAGIC = b"FLTB"
_PREFIX = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_PLAIN, _LEB128 = b"\x00", b"\x01"


class SketchFormatError(ValueError):
    """Bytes that this release cannot open as a sketch."""


@dataclass
class State:
    """A sketch taken apart. The getters check what they return, since the bytes may be anyone's."""

    fields: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, builtins.bytes] = field(default_factory=dict)

    def put(self, name: str, values: NDArray[np.int64] | NDArray[np.float64]) -> None:
        words = np.ascontiguousarray(values).view(np.uint64)
        short = varints.encode(words)
        is_shorter = len(short) < words.nbytes
        self.columns[name] = (
            _LEB128 + short if is_shorter else _PLAIN + words.astype("<u8").tobytes()
        )

    def put_bytes(self, name: str, data: builtins.bytes) -> None:
        self.columns[name] = data

    def integer(self, name: str, low: int = 0, high: int = 2**62) -> int:
        return whole(name, self.fields[name], low, high)

    def word(self, name: str) -> int:
        return self.integer(name, -(2**63), 2**63 - 1)

    def number(self, name: str, low: float = -1e150, high: float = 1e150) -> float:
        return number(name, self.fields[name], low, high)

    def bytes(self, name: str) -> builtins.bytes:
        return self.columns[name]

    def integers(self, name: str, length: int | None = None) -> NDArray[np.int64]:
        form, data = self.columns[name][:1], memoryview(self.columns[name])[1:]
        if form not in (_PLAIN, _LEB128):
            raise ValueError(f"{name} is written in an unknown way")
        words = varints.decode(data) if form == _LEB128 else np.frombuffer(data, "<u8")
        if length is not None and len(words) != length:
            raise ValueError(f"{name} has {len(words)} values, not {length}")
        return words.astype(np.uint64).view(np.int64)

    def numbers(self, name: str, length: int) -> NDArray[np.float64]:
        values = self.integers(name, length).view(np.float64)
        if not np.all(np.abs(values) <= 1e150):
            raise ValueError(f"{name} holds an impossible number")
        return values

    def to_bytes(self) -> builtins.bytes:
        sizes = [[name, len(data)] for name, data in self.columns.items()]
        header = json.dumps({"fields": self.fields, "columns": sizes}, separators=(",", ":"))
        prefix = _PREFIX.pack(_MAGIC, VERSION, len(header))
        body = b"".join([prefix, header.encode(), *self.columns.values()])
        return body + _CHECKSUM.pack(zlib.crc32(body))

    @classmethod
    def from_bytes(cls, data: builtins.bytes | bytearray | memoryview) -> State:
        body = _checked_body(memoryview(data).cast("B"))
        start = _PREFIX.size + _PREFIX.unpack_from(body)[2]
        try:
            header = json.loads(body[_PREFIX.size : start].tobytes())
            state = cls(dict(header["fields"]))
            for name, size in header["columns"]:
                stop = start + whole(name, size, 0, len(body) - start)
                state.columns[name], start = body[start:stop].tobytes(), stop
            if start != len(body):
                raise ValueError("the columns do not fill it")
        except (KeyError, RecursionError, TypeError, ValueError) as error:
            raise SketchFormatError(
                f"the sketch's header is malformed ({error}); restore it from another copy"
            ) from error
        return state


def _checked_body(data: memoryview) -> memoryview:
    if data[: len(_MAGIC)] != _MAGIC[: len(data)]:
        raise SketchFormatError("these bytes are not a sketch; pass what to_bytes() returned")
    if len(data) < _PREFIX.size + _CHECKSUM.size:
        raise SketchFormatError("the sketch is cut short; restore it from another copy")
    version = _PREFIX.unpack_from(data)[1]
    if version > VERSION:
        raise SketchFormatError(
            f"the sketch has format version {version}, newer than the {VERSION} that this release "
            "reads; upgrade fleet-beam"
        )
    body = data[: -_CHECKSUM.size]
    if version < 1 or zlib.crc32(body) != _CHECKSUM.unpack_from(data, len(body))[0]:
        raise SketchFormatError(
            "the sketch fails its checksum, so it was cut or altered; restore it from another copy"
        )
    return body
