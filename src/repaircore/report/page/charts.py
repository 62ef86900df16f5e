"""The geometry of the page's charts, in percent of their area, so that text keeps its size."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repaircore._format import figure


def _ticks(low: float, high: float, whole: bool) -> list[float]:
    """Round numbers that span a range in at most five steps or so."""
    rough = max((high - low) / 5, whole) or 1
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * x for x in (1, 2, 5, 10) if power * x >= rough)
    first = math.floor(low / step)
    return [step * i for i in range(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)]


def _label(value: float) -> str:
    return f"{figure(value / 1e6)}M" if abs(value) >= 1e6 else figure(value)


@dataclass
class Chart:
    """Each `style` is a class in the style sheet."""

    x_title: str
    y_title: str
    xs: list[float]
    ys: list[float]
    paths: list[tuple[str, str]] = field(default_factory=list)
    marks: list[dict[str, Any]] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)

    @classmethod
    def over(cls, x: Any, y: Any, x_title: str, y_title: str, whole: str = "") -> "Chart":
        """Make room for 0 and the finite values in `x` and `y`. `whole` names axes of counts."""
        ticks = []
        for name, values in (("x", x), ("y", y)):
            seen = np.append(0.0, np.asarray(values, float))
            seen = seen[np.isfinite(seen)]
            ticks.append(_ticks(seen.min(), seen.max(), name in whole))
        return cls(x_title, y_title, ticks[0], ticks[1])

    def _across(self, x: Any) -> Any:
        return np.round(100 * (np.asarray(x) - self.xs[0]) / (self.xs[-1] - self.xs[0]), 2)

    def _down(self, y: Any) -> Any:
        share = (self.ys[-1] - np.asarray(y)) / (self.ys[-1] - self.ys[0])
        return np.round(100 * np.clip(share, -10, 10), 2)

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        return [(float(self._across(x)), _label(x)) for x in self.xs]

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        return [(float(self._down(y)), _label(y)) for y in self.ys]

    def line(self, x: Any, y: Any, style: str, name: str) -> None:
        points = zip(self._across(x), self._down(y), strict=True)
        self.paths.append((style, "M" + "L".join(f"{a:g} {b:g}" for a, b in points)))
        self.legend[style] = name

    def dots(self, x: Any, y: Any, name: str) -> None:
        points = zip(self._across(x), self._down(y), strict=True)
        self.paths.append(("dots", "".join(f"M{a:g} {b:g}h.01" for a, b in points)))
        self.legend["dots"] = name

    def band(self, x: Any, low: Any, high: Any) -> None:
        self.line([*x, *x[::-1]], [*low, *high[::-1]], "band", "9 chances in 10")

    def mark(self, x: float, y: float, style: str, text: str, below: bool = False) -> None:
        across = float(self._across(x))
        anchor = "start" if across < 8 else "end" if across > 92 else "middle"
        place = {"x": across, "y": float(self._down(y)), "dy": 22 if below else -12}
        self.marks.append(place | {"style": style, "text": text, "anchor": anchor})
