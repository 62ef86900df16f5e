"""Tables of the lognormal and gamma cumulative hazards and their inverses, for the sampler.

A table has two splines: log H against a standardised log age u, and u against log H. For the
lognormal, u = (log age - mu) / sigma, so one table serves all parameters. For the gamma,
u = log(age / mean) sqrt(shape + 1), and each coefficient is itself a polynomial in the shape, over
a panel of shapes. Each cell interpolates at Chebyshev's points, and is then checked where its error
peaks. One that fails is set to NaN, which sends src/_ext/splines.pxi to the exact hazard.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2

from repaircore.data.columns import Floats, Ints, Mask
from repaircore.engine.kernels import codes
from repaircore.engine.kernels.codes import SHAPE_ORDER, SPLINE_CELLS, SPLINE_ORDER
from repaircore.engine.parts.hazards import Family, Hazard
from repaircore.engine.parts.part import Form

TOLERANCE = 1e-12  # in log H, or that share of |log H| / 10 if it is more
_NODES, _SHAPE_NODES = chebpts1(SPLINE_ORDER), chebpts1(SHAPE_ORDER)
_CHECKS, _SHAPE_CHECKS = chebpts2(SPLINE_ORDER + 1)[::2], chebpts2(SHAPE_ORDER + 1)[::6]

Panels = dict[int, Floats]  # each by spline, cell, power of the shape if it is a gamma's, and power


def tables(form: Form, theta: Floats) -> tuple[Panels, Panels]:
    """Give the tables for the first term and for the others.

    The numbers for one line of `theta` don't depend on the other lines.
    """
    first = _panels(form.kinds[0], theta[..., 1])
    if form.terms == 1 or form.rotates:
        return first, first
    return first, _panels(form.kinds[1], theta[..., 3])


def _panels(kind: Family, shapes: Floats) -> Panels:
    if kind == Family.LOGNORMAL:
        return {0: _lognormal_table()}
    if kind != Family.GAMMA:
        return {}
    needed = np.unique(_panel_of(shapes)).tolist()
    return {panel: _gamma_panel(panel) for panel in needed if 0 <= panel < codes.SHAPE_PANELS}


def _points(cell: Ints | int, t: Floats, bits: int, first: float) -> Floats:
    """Place t, from -1 to 1, in cells that start at `first`, with 2^bits to each power of 2."""
    octave, part = np.divmod(cell, 2**bits)
    return first * 2.0**octave * (1 + (part + (t + 1) / 2) / 2**bits)


def _arguments(t: Floats) -> Floats:
    """Give a spline's argument, by cell and t."""
    cell, negative = np.divmod(np.arange(SPLINE_CELLS)[:, None], 2)
    return (_points(cell, t, codes.SPLINE_BITS, 2.0) - 2) * (1 - 2 * negative)


def _shapes(panel: int, t: Floats) -> Floats:
    return _points(panel, t, codes.SHAPE_BITS, 2.0**-codes.SHAPE_OCTAVES_BELOW)


def _panel_of(shape: Floats) -> Ints:
    fraction, exponent = np.frexp(shape)
    octaves = exponent + codes.SHAPE_OCTAVES_BELOW - 2
    return octaves * 2**codes.SHAPE_BITS + (fraction * 2 ** (codes.SHAPE_BITS + 1)).astype(int)


def _exact(shape: float | None, u: Floats) -> tuple[Floats, Floats]:
    """Give log H and its derivative by u, for a gamma with this shape or else the lognormal."""
    from scipy import special

    if shape is None:
        log_total = np.where(u < -9, special.log_ndtr(u), np.log(-special.log_ndtr(-u)))
        hazard = math.sqrt(2 / math.pi) / special.erfcx(u / math.sqrt(2))
        log_density = -0.5 * (u * u + math.log(2 * math.pi))
        return log_total, np.exp(np.where(u < -9, log_density, np.log(hazard)) - log_total)
    spread = 1 / math.sqrt(shape + 1)
    log_age = math.log(shape) + spread * u
    age = np.exp(log_age)
    total, log_rate = Hazard(Family.GAMMA, 1.0, shape).stretches(0.0, age, 0.0)
    log_total = np.log(total)
    slope = np.exp(log_rate + log_age - log_total)
    early = (total < 1e-20) | (log_age < -600)  # where H or the age may underflow
    series = special.hyp1f1(1, shape + 1, age[early])
    log_chance = shape * log_age[early] - age[early] - math.lgamma(shape + 1) + np.log(series)
    chance = np.exp(log_chance)
    log_total[early] = np.where(chance < 1e-20, log_chance, np.log(-np.log1p(-chance)))
    slope[early] = shape / series
    return log_total, spread * slope


def _samples(shape: float | None) -> Floats:
    """Evaluate both splines at the nodes. The inverse takes Newton's steps from a broken line."""
    x = _arguments(_NODES)
    log_total = _exact(shape, x)[0]
    known = np.isfinite(log_total)
    u = np.interp(x, np.sort(log_total[known]), np.sort(x[known]), np.nan, np.nan)
    for _ in range(2):
        reached, slope = _exact(shape, u)
        u += (x - reached) / slope
    return np.stack([log_total, u])


def _fit(nodes: Floats, values: Floats) -> Floats:
    """Fit polynomials through the values along the last axis, with the highest power first.

    This is Björck and Pereyra's method. LAPACK's last bits could vary with a worker's threads.
    """
    c = values.copy()
    for k in range(1, len(nodes)):
        c[..., k:] = np.diff(c[..., k - 1 :]) / (nodes[k:] - nodes[:-k])
    for k in reversed(range(len(nodes) - 1)):
        c[..., k:-1] -= nodes[k] * c[..., k + 1 :]
    return c[..., ::-1]


def _failing(table: Floats, shape: float | None) -> Mask:
    """Tell, by spline and cell, whether it misses the exact log H by more than the tolerance."""
    x = _arguments(_CHECKS)
    log_total, u = np.polyval(np.moveaxis(table, -1, 0)[..., None], _CHECKS)
    ours, exact = np.stack([log_total, x]), _exact(shape, np.stack([x, u]))[0]
    close = abs(ours - exact) <= TOLERANCE * np.maximum(1, abs(ours) / 10)
    failing = ~np.asarray(close.all(axis=-1))
    failing[:, -2:] = True  # these stand for everything beyond the table
    return failing


def _aligned(table: Floats) -> Floats:
    """Make a copy in which each polynomial fills one cache line."""
    room = np.empty(table.size + 8)
    copy = room[-room.ctypes.data % 64 // 8 :][: table.size].reshape(table.shape)
    copy[...] = table
    return copy


@cache
def _lognormal_table() -> Floats:
    with np.errstate(all="ignore"):
        table = _fit(_NODES, _samples(None))
        table[_failing(table, None)] = np.nan
    return _aligned(table)


@cache
def _gamma_panel(panel: int) -> Floats:
    with np.errstate(all="ignore"):
        values = np.stack([_samples(shape) for shape in _shapes(panel, _SHAPE_NODES)], axis=-1)
        table = _fit(_NODES, _fit(_SHAPE_NODES, values).swapaxes(2, 3))
        for t, shape in zip(_SHAPE_CHECKS, _shapes(panel, _SHAPE_CHECKS), strict=True):
            table[_failing(np.polyval(np.moveaxis(table, 2, 0), t), shape)] = np.nan
    return _aligned(table)
