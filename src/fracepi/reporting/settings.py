"""The choices behind a report: with the model and any fit, all that it is made from."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fracepi.errors import ArgumentError, shorten, suggest
from fracepi.sensitivity.arguments import check_count, check_share, check_size
from fracepi.simulation.arguments import check_rtol, real

_LEAST_SAMPLES = 20
_OPTIONS = {"compare": ("single_orders", "operators"), "forecast": ("horizon", "changes", "since")}


def _options(given: Any, label: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        keys = ", ".join(_OPTIONS[label])
        raise ArgumentError(f"{label} takes a mapping of {keys}, not {shorten(repr(given))}.")
    for key in given or ():
        if key not in _OPTIONS[label]:
            hint = suggest(str(key), _OPTIONS[label])
            raise ArgumentError(f"{label} has no option '{shorten(key)}'.{hint}")
    return {key: value for key, value in (given or {}).items() if value is not None}


@dataclass(frozen=True)
class Settings:
    """`compare` and `forecast` are the arguments of a fit's methods of those names."""

    until: float | None = None
    time: float | None = None
    rtol: float = 1e-6
    samples: int = 1000
    spread: float = 0.3
    seed: int = 0
    compare: Any = field(default_factory=dict)
    forecast: Any = field(default_factory=dict)

    def __post_init__(self) -> None:
        is_horizon = isinstance(self.forecast, numbers.Real)
        forecast = {"horizon": self.forecast} if is_horizon else self.forecast
        checked = {
            "until": None if self.until is None else real(self.until, "until"),
            "time": None if self.time is None else real(self.time, "time"),
            "rtol": check_rtol(self.rtol),
            "samples": check_count(self.samples, "samples", _LEAST_SAMPLES),
            "spread": check_share(self.spread, "spread", "0.3 means 30% either way"),
            "seed": check_count(self.seed, "seed", 0),
            "compare": _options(self.compare, "compare"),
            "forecast": _options(forecast, "forecast"),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        check_size(self.samples, 1)
        for label, span in (("until", self.until), ("The forecast", self.forecast.get("horizon"))):
            if span is not None and real(span, label) <= 0:
                raise ArgumentError(f"{label} must be positive, not {span:g}.")
