"""The options of an estimate, checked once and then passed around as one value.

Importing this module loads neither Beam nor NumPy. Messages write an option's name in backticks.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from functools import cache
from typing import TYPE_CHECKING, Any

from fleet_beam.model.durations import MINUTE, format_duration
from fleet_beam.model.errors import UsageError
from fleet_beam.model.options import (
    DEFAULT_GAMMA,
    DEFAULT_MAX_EDGES,
    DEFAULT_MAX_REPORTS,
    OF_ESTIMATE,
)

if TYPE_CHECKING:
    from fleet_core import Sketch

MAX_TICKS_A_WINDOW = 100_000
_RECORDED_IF_SET = ("within", "split", "where", "fold_case")
"""State that does not record one of these was made without it."""

Duration = str | timedelta


@dataclass(frozen=True)
class Settings:
    """How streams are sketched and when they report. Times are in microseconds.

    `options.py` says what each field means.
    """

    requested: str = "auto"
    """The algorithm as given."""
    max_edges: int = DEFAULT_MAX_EDGES
    gamma: float = DEFAULT_GAMMA
    rate: float | None = None
    seed: int = 0
    every: int | None = None
    every_edges: int | None = None
    windows: tuple[tuple[str, int], ...] = ()
    """Each time window's label and length, shortest first."""
    window_edges: int | None = None
    top: int | None = None
    rings: int | None = None
    suspects: int | None = None
    within: int | None = None
    alert_threshold: float | None = None
    ignore_left: frozenset[str] = frozenset()
    ignore_right: frozenset[str] = frozenset()
    strict: bool = False
    max_reports: int = DEFAULT_MAX_REPORTS
    until: int | None = None
    allowed_lateness: int = 0
    idle_timeout: int | None = None
    packs: int | None = None
    removals: bool = False
    """Whether the input has a change column."""

    @property
    def algorithm(self) -> str:
        """The algorithm that runs."""
        if self.requested != "auto":
            return self.requested
        return "recent" if self.windows or self.window_edges else self.auto_of_version_1

    @property
    def auto_of_version_1(self) -> str:
        """What "auto" meant for state of version 1, which does not always say."""
        if self.windows:
            return "exact" if self.removals else "tsw"
        if self.window_edges:
            return "ssw"
        return "fleet2" if self.removals else "plus"

    @property
    def keeps_names(self) -> bool:
        """Whether reports name vertices, so that the text of ids has to be kept."""
        return bool(self.top or self.rings or self.suspects)

    @property
    def reach(self) -> int:
        """The longest time window, or 0."""
        return self.windows[-1][1] if self.windows else 0

    @property
    def period(self) -> int:
        """The time between a live job's timers. Without ticks, edges still wait to be ordered."""
        return self.every or MINUTE

    @property
    def stop(self) -> int | None:
        """Where a replay with `until` stops: at the last tick that is no later."""
        if self.until is None or not self.every:
            return self.until
        return self.until - self.until % self.every

    def tick_after(self, time: Any) -> Any:
        """The first tick that covers `time`, which is an integer or an array of them."""
        return (time // self.period + 1) * self.period

    def new_sketch(self, key: str | None) -> Sketch:
        """An empty sketch for the stream `key`."""
        offered: dict[str, Any] = {
            "max_edges": self.max_edges,
            "gamma": self.gamma,
            "rate": self.rate,
            "seed": self.seed,
            "key": key,
            "window_edges": self.window_edges,
            "every": self.every,
            "top": self.top,
            "windows": tuple(length for _, length in self.windows),
        }
        taken = _parameters(self.algorithm)
        return _sketches()[self.algorithm](**{n: v for n, v in offered.items() if n in taken})

    def with_removals(self, removals: bool = True) -> Settings:
        """These settings for input that has a change column, if `removals`."""
        if self.removals or not removals:
            return self
        settings = replace(self, removals=True)
        if self.window_edges:
            raise UsageError("`change` cannot be used with `window_edges`; use a time `window`.")
        able = [
            name
            for name, sketch in _sketches().items()
            if sketch.takes_removals and (sketch.takes_time or not self.windows)
        ]
        _require_algorithm(settings, able, "removals (`change`)")
        return settings

    def check_untimed(self) -> None:
        """Refuse input that has no times, if the options need them."""
        needing = {"window": self.reach, "every": self.every, "within": self.within}
        for option, value in (needing | {"until": self.until is not None}).items():
            if value:
                raise UsageError(f"`{option}` needs times; name their column with `time`.")

    def resuming(self, algorithm: str | None) -> Settings:
        """These settings for state that was made with `algorithm`.

        What "auto" means depends on the release and on the input, and stored state outlives both.
        """
        if self.requested != "auto" or algorithm == self.algorithm:
            return self
        if self.windows:
            meanings = {"recent", "tsw", "exact"}
        else:
            meanings = {"recent", "ssw"} if self.window_edges else {"plus", "fleet2"}
        if algorithm is None or algorithm not in meanings:
            return self
        return replace(self, requested=algorithm, removals=False).with_removals(self.removals)

    def recorded(self) -> dict[str, Any]:
        """The options that stored state depends on, as plain values."""
        taken = _parameters(self.algorithm)
        sizes = {name: getattr(self, name) for name in ("max_edges", "gamma", "rate", "seed")}
        return {
            "algorithm": self.algorithm,
            **{name: value for name, value in sizes.items() if name in taken},
            "window": ",".join(format_duration(length) for _, length in self.windows) or None,
            "window_edges": self.window_edges,
            "every": format_duration(self.every) if self.every else None,
            "every_edges": self.every_edges,
            "top": bool(self.top),
            **({"rings": True} if self.rings else {}),
            **({"suspects": True} if self.suspects else {}),
            **({"within": format_duration(self.within)} if self.within else {}),
        }


def check_recorded(stored: Mapping[str, Any], current: Mapping[str, Any], what: str) -> None:
    """Refuse to resume from `what` unless it was made with the current options."""

    def phrase(name: str, value: Any) -> str:
        if value is None or value is False:
            return f"without `{name}`"
        return f"with `{name}`" if value is True else f"with `{name}` {value}"

    # Each of these keeps the text of ids, so one may be added to another, or take its place.
    naming = ("top", "rings", "suspects")
    compared = [name for name in (*stored, *_RECORDED_IF_SET) if name not in naming]
    if any(map(stored.get, naming)) != any(map(current.get, naming)):
        compared += [name for name in naming if stored.get(name) or current.get(name)]
    for name in compared:
        if current.get(name) != (value := stored.get(name)):
            raise UsageError(
                f"{what} was made {phrase(name, value)} and cannot be resumed "
                f"{phrase(name, current.get(name))}; use the old options, or start afresh."
            )


def check_settings(**given: Any) -> Settings:
    """Settings from options as a user gives them, where None asks for the default."""
    declared = {option.name: option for group in OF_ESTIMATE for option in group}
    field_of = {field.name: field.name for field in fields(Settings)}
    field_of |= {"algorithm": "requested", "window": "windows"}
    settings = Settings(
        **{
            field_of[name]: declared[name].kind.check(value, name)
            for name, value in given.items()
            if value is not None
        }
    )
    if settings.windows and not settings.every:
        settings = replace(settings, every=settings.windows[0][1])
    _check_schedule(settings)
    _check_algorithm(settings)
    _check_fraud(settings)
    return settings


def _check_fraud(settings: Settings) -> None:
    if settings.alert_threshold is not None and not settings.rings:
        raise UsageError("`alert_threshold` applies to rings; give `rings` as well, such as 3.")
    for option in ("within", "ignore_left", "ignore_right"):
        if getattr(settings, option) and not (settings.rings or settings.suspects):
            raise UsageError(
                f"`{option}` applies to rings and suspects; give `rings` or `suspects` as well."
            )


def _check_schedule(settings: Settings) -> None:
    if settings.windows and settings.window_edges:
        raise UsageError("`window` and `window_edges` cannot be used together; choose one.")
    if settings.windows and settings.every_edges:
        raise UsageError("A time `window` is reported at ticks; use `every`, not `every_edges`.")
    if settings.every and settings.every_edges:
        raise UsageError("`every` and `every_edges` cannot be used together; choose one.")
    if settings.idle_timeout and settings.windows:
        raise UsageError("A stream with a `window` is forgotten once empty; drop `idle_timeout`.")
    if settings.idle_timeout and not settings.every:
        raise UsageError("`idle_timeout` takes effect at a tick; give `every` as well.")
    ticks = settings.reach // settings.period
    if ticks > MAX_TICKS_A_WINDOW:
        raise UsageError(
            f"A `window` of {settings.windows[-1][0]} would report {ticks:,} times on a single "
            f"edge, and the limit is {MAX_TICKS_A_WINDOW:,}; give a longer `every`."
        )


def _check_algorithm(settings: Settings) -> None:
    sketches, name = _sketches(), settings.algorithm
    if name not in sketches:
        raise UsageError(f"`algorithm` cannot be {name!r}; choose {_either(['auto', *sketches])}.")
    has_windows = "windows" in _parameters(name)
    if settings.windows:
        _require_algorithm(settings, [n for n in sketches if sketches[n].takes_time], "a `window`")
    elif has_windows and not (settings.window_edges and "window_edges" in _parameters(name)):
        raise UsageError(f"The algorithm {name} needs a `window`, such as 30d.")
    for option in ("window_edges", "rate"):
        if getattr(settings, option) is not None:
            able = [n for n in sketches if option in _parameters(n)]
            _require_algorithm(settings, able, f"`{option}`")
        elif option in _parameters(name) and name != "exact" and not has_windows:
            raise UsageError(f"The algorithm {name} needs `{option}`.")
    try:
        settings.new_sketch(None)
    except (ValueError, OverflowError) as error:
        message = str(error)
        for option in ("max_edges", "gamma", "rate", "seed", "window_edges"):
            if message.startswith(option):
                message = message.replace(option, f"`{option}`", 1)
        raise UsageError(message) from None


def _require_algorithm(settings: Settings, able: list[str], feature: str) -> None:
    if settings.algorithm not in able:
        raise UsageError(
            f"The algorithm {settings.algorithm} does not take {feature}; "
            f"set `algorithm` to {_either(able)}."
        )


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


@cache
def _sketches() -> Mapping[str, type[Sketch]]:
    from fleet_core import ALGORITHMS

    return ALGORITHMS


@cache
def _parameters(algorithm: str) -> frozenset[str]:
    return frozenset(inspect.signature(_sketches()[algorithm]).parameters)
