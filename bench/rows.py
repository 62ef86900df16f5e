"""What the sections of the benchmark share: the workloads, and a row of the table."""

from typing import NamedTuple

from baselines import HORIZON, Q_PM, SCALE, SHAPE, Q

import repaircore as rc
from repaircore.engine.kernels.builds import BUILD

WEIBULL = rc.Weibull(SCALE, SHAPE)
WORKLOAD = rc.VirtualAge(WEIBULL, rc.KijimaII(Q))
JACK = rc.VirtualAge(WEIBULL, rc.KijimaI(Q), rc.SinceLastPM(Q_PM))
KIJIMA_I, KIJIMA_II = (
    rc.VirtualAge(rc.Weibull(), effect()) for effect in (rc.KijimaI, rc.KijimaII)
)
VECTOR = 1 if BUILD == "avx512" else 0.5  # the share of a target that depends on vector width


class Row(NamedTuple):
    work: str
    ours: str
    against: str
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        target = ""
        if bound := self.at_least or self.at_most:
            met = self.ratio >= bound if self.at_least else self.ratio <= bound
            target = f"{'≥' if self.at_least else '≤'} {bound:g}, {'met' if met else '**missed**'}"
        ratio = "" if self.ratio is None else figure(self.ratio)
        return f"| {self.work} | {self.ours} | {self.against} | {ratio} | {target} |"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def clock(value: float) -> str:
    return f"{figure(value)} s" if value >= 1 else f"{figure(1000 * value)} ms"


def rates(work: str, ours: float, name: str, theirs: float, target: float | None = None) -> Row:
    return Row(work, f"{figure(ours)} M/s", f"{name}, {figure(theirs)} M/s", ours / theirs, target)


def times(work: str, ours: float, name: str, theirs: float, target: float | None = None) -> Row:
    return Row(work, clock(ours), f"{name}, {clock(theirs)}", theirs / ours, target)


def count(model=WORKLOAD, horizon=HORIZON, paths=100_000, workers=1, policy=None) -> int:
    return rc.count_failures(
        model, horizon, paths=paths, policy=policy, workers=workers, rng=0
    ).sum()


def one_system(model, failures: int) -> rc.EventLog:
    return rc.simulate(model, 1e300, cap=failures, rng=0)
