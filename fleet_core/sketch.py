"""The vocabulary that every sketch shares."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from fleet_core.ids import Column, read_pairs
from fleet_core.names import Names
from fleet_core.options import whole
from fleet_core.results import Estimate, HeldEdges, TopVertices, Vertex
from fleet_core.rings.findings import EdgeSet, Query, Ring
from fleet_core.rings.search import mean_rate, search
from fleet_core.state import SketchFormatError, State
from fleet_core.times import BEGINNING, Time, read_changes, read_time

SIDES = ("left", "right")
_OBJECT_BYTES = 1_000
"""About what a sketch's Python objects take: its options, its lock and the like."""
_Self = TypeVar("_Self", bound="Sketch")
_Method = TypeVar("_Method", bound=Callable[..., Any])


def locked(method: _Method) -> _Method:
    """Make threads take turns at a sketch. Even a question changes it, and without the GIL."""

    @wraps(method)
    def call(self: Sketch, *args: Any, **kwargs: Any) -> Any:
        with self._lock:
            return method(self, *args, **kwargs)

    return cast(_Method, call)


class Rows(NamedTuple):
    """A checked batch."""

    left: NDArray[np.int64]
    right: NDArray[np.int64]
    time: NDArray[np.int64] | None
    change: NDArray[np.int8] | None


class Sketch(ABC):
    """A summary of one stream of edges, which estimates how many butterflies they form.

    Every random choice is a hash of the seed, the key and the edge. So the same rows in the same
    order give the same bits, however they are split into batches, whenever the sketch is asked,
    stored or restored, and on any processor. Until it first has to drop an edge, it is exact.

    `update` releases the GIL. Threads that share a sketch take turns, one call at a time. A call
    that Ctrl-C cuts short has taken full effect or none. `sys.getsizeof` gives all of its memory.

    The FLEET paper is Sanei-Mehri, Zhang, Sarıyüce and Tirthapura, "FLEET: Butterfly Estimation
    from a Bipartite Graph Stream" (CIKM 2019). In its letters, `max_edges` is M, `gamma` is γ, the
    sampling rate is p, `window_edges` is W, `max_window_edges` is n_max, the estimate is β and the
    true count is ξ.
    """

    algorithm: ClassVar[str]
    """Its name in `ALGORITHMS`."""
    takes_time: ClassVar[bool] = False
    """Whether it answers for windows of time."""
    takes_removals: ClassVar[bool] = False
    """Whether `update` takes `change`."""
    mergeable: ClassVar[bool] = False
    """Whether it has `merge`."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._names = (Names(), Names())
        self._lock = threading.RLock()

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make an empty sketch like this one."""
        return dict(self._options)

    @locked
    def update(
        self,
        left: Column,
        right: Column,
        time: Column | None = None,
        *,
        change: Column | None = None,
    ) -> None:
        """Apply a batch of edges, in order. If it is refused, none of it is applied.

        Args:
            left: One end of each edge: integers or text, as NumPy, Arrow, pandas or a list.
            right: The other end. Left and right ids are separate spaces.
            time: For a sketch that `takes_time`: datetime64 or integers, which never fall.
            change: For a sketch that `takes_removals`: +1 adds the edge and -1 removes it.
        """
        ends = read_pairs(left, right)
        rows = len(ends[0].numbers)
        if change is not None and not self.takes_removals:
            raise ValueError(
                f"{type(self).__name__} cannot take removals; "
                "use Exact, Bernoulli, Fleet1, Fleet2 or Fleet3"
            )
        changes = None if change is None else read_changes(change, rows)
        times = None if time is None else self._rising(time, rows)
        if not rows:
            return
        named = [(side, ids.text) for side, ids in enumerate(ends) if ids.text is not None]
        for side, text in named:
            self._names[side].add(text)
        self._update(Rows(ends[0].numbers, ends[1].numbers, times, changes))
        for side, _ in named:
            self._names[side].trim(partial(self._vertices, side))

    @locked
    def merge(self: _Self, other: Sketch) -> _Self:
        """Take in the edges of `other`, which stays as it is, and return this sketch.

        The result is that of one pass over this sketch's rows and then the other's, to the bit.
        The two may share edges, and no estimate depends on the order in which sketches are merged.
        No thread may change `other` meanwhile.

        >>> from fleet_core import Fleet1
        >>> monday, tuesday = Fleet1(), Fleet1()
        >>> monday.update(["ann", "ann", "bob"], ["tea", "jam", "tea"])
        >>> tuesday.update(["bob", "bob"], ["tea", "jam"])
        >>> monday.merge(tuesday).estimate().butterflies
        1.0

        Raises:
            ValueError: The two are not both `Exact`, `Bernoulli` or `Fleet1` with equal options,
                or one has a window or was given times or removals. Neither is changed.
        """
        if not isinstance(other, Sketch):
            raise TypeError(
                f"merge takes a sketch, not {type(other).__name__}; "
                "give edges to update, and open stored bytes with from_bytes"
            )
        self._check_mergeable()
        other._check_mergeable()
        if (self.algorithm, self._options) != (other.algorithm, other._options):
            raise ValueError(
                f"cannot merge {other!r} into {self!r}; make both with one class and equal options"
            )
        for own, others in zip(self._names, other._names, strict=True):
            own.add_all(others)
        self._merge(other)
        for side, names in enumerate(self._names):
            names.trim(partial(self._vertices, side))
        return self

    @locked
    def estimate(self, since: Time | None = None) -> Estimate:
        """The butterflies among all the edges it covers, or those last seen from `since` on."""
        return self._estimate(self._window_start(since))

    @locked
    def top_vertices(self, k: int, since: Time | None = None) -> TopVertices:
        """Each side's `k` vertices in the most butterflies, leaving out those in none.

        Ids are given as text. A sketch that was given text remembers it for the vertices it holds.
        """
        k, start = whole("k", k, 0, 2**31), self._window_start(since)
        return TopVertices(self._top(0, k, start), self._top(1, k, start))

    @locked
    def rings(
        self,
        n: int,
        since: Time | None = None,
        *,
        ignore_left: Column = (),
        ignore_right: Column = (),
    ) -> list[Ring]:
        """Up to `n` rings among the edges it holds, best first. See `find_rings`."""
        query = Query.of(whole("n", n, 0, 2**31), ignore_left, ignore_right)
        held = self._held_edges(self._window_start(since))
        edges = EdgeSet(held.left, held.right, held.time, mean_rate(held.chance))
        return search(edges, query, self._name).rings(query.n)

    def evict(self, before: Time) -> None:
        """Forget the edges last seen before this time, and free their memory."""
        raise self._no_time()

    def is_empty(self, since: Time | None = None) -> bool:
        """Whether no row, sampled or not, falls in the window of time."""
        raise self._no_time()

    @locked
    def to_bytes(self) -> bytes:
        """The whole sketch, versioned and checksummed, for `from_bytes`."""
        state = State({"algorithm": self.algorithm, "options": self._options})
        self._save(state)
        for side, name in enumerate(SIDES):
            self._names[side].save(state, name, partial(self._vertices, side))
        return state.to_bytes()

    def __getstate__(self) -> bytes:
        """Pickle as `to_bytes`."""
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        self._open(State.from_bytes(data))

    @locked
    def __sizeof__(self) -> int:
        """The memory that it takes. Scratch space, which all sketches share, is left out."""
        return _OBJECT_BYTES + self._sample_bytes() + sum(names.nbytes for names in self._names)

    def __repr__(self) -> str:
        """The call that makes an empty sketch like this one."""
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        return f"{type(self).__name__}({options})"

    @abstractmethod
    def _update(self, rows: Rows) -> None:
        """Apply them in one compiled call, which no signal's handler can cut short."""

    @abstractmethod
    def _sample_bytes(self) -> int: ...

    @abstractmethod
    def _estimate(self, since: int) -> Estimate: ...

    def _held_edges(self, since: int) -> HeldEdges:
        """The sample of the window that starts at `since`, which comes from `_window_start`."""
        raise NotImplementedError

    @abstractmethod
    def _vertices(self, side: int) -> NDArray[np.int64]:
        """Every vertex that `_vertex_counts` could name, in any order, repeats allowed."""

    @abstractmethod
    def _vertex_counts(self, side: int, since: int) -> tuple[NDArray[np.int64], NDArray[Any]]: ...

    @abstractmethod
    def _save(self, state: State) -> None: ...

    @abstractmethod
    def _load(self, state: State) -> None: ...

    def _check_mergeable(self) -> None:
        if not self.mergeable:
            raise ValueError(
                f"{type(self).__name__} cannot be merged, since its answer depends on the order of "
                "the edges; use Fleet1, Bernoulli or Exact"
            )

    def _merge(self, other: Any) -> None:
        """Take in the sample of a `mergeable` sketch of the same class and options."""
        raise NotImplementedError

    def _open(self, state: State) -> None:
        """Make a new object the sketch that was stored."""
        try:
            type(self).__init__(self, **state.fields["options"])
            self._load(state)
            for side, name in enumerate(SIDES):
                self._names[side].restore(state, name)
        except (KeyError, TypeError, ValueError) as error:
            raise SketchFormatError(
                f"the sketch's contents do not fit together ({error}); restore it from another copy"
            ) from error

    def _window_start(self, since: Time | None) -> int:
        if since is not None and not self.takes_time:
            raise self._no_time()
        return BEGINNING if since is None else read_time(since)

    def _rising(self, time: Column, rows: int) -> NDArray[np.int64]:
        """The times of a batch, once they are known to follow those before."""
        raise self._no_time()

    def _top(self, side: int, k: int, since: int) -> list[Vertex]:
        ids, counts = self._vertex_counts(side, since)
        bar = np.partition(counts, -k)[-k] if 0 < k < len(counts) else 0
        leaders = np.flatnonzero((counts >= bar) & (counts > 1e-3))  # Less is rounding error.
        top = leaders[np.lexsort((ids[leaders], -counts[leaders]))[:k]]
        return [Vertex(self._names[side].of(ids[at]), float(counts[at])) for at in top]

    def _name(self, side: int, vertex: int) -> str:
        return self._names[side].of(vertex)

    def _no_time(self) -> ValueError:
        return ValueError(
            f"{type(self).__name__} knows nothing of time; "
            "use FleetTSW, FleetRecent or Exact for time windows"
        )
