"""Adaptive importance sampling of a likelihood times a standard normal prior.

Each round draws from a mixture of Student distributions, fitted to all the points so far. Points
are weighed against all rounds at once (adaptive multiple importance sampling), and the first round
covers the prior, which bounds the weights. While too few points count, the fit is to the likelihood
raised to a power below 1.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from repaircore.data.columns import Floats, Ints

LogLikelihood = Callable[[Floats], Floats]  # of each line
_DF = 7  # tails heavy enough to bound the weights, and light enough to waste few draws
_MAX_ROUNDS = 40  # a posterior that will settle takes under 10
_LEVEL_SIZE = 0.25  # a level has few covariances to learn, so it counts as this much of a dimension
_NO_LEVELS = np.empty(0, dtype=np.intp)
_LEVEL_STEPS = 8  # of Newton's method for a category, whose log L is concave
_STEP_SHARES = np.array([1, 0.4, 0.1, 0.02])  # of a Newton step, all tried at once


class Student(NamedTuple):
    centre: Floats
    root: Floats  # its scale matrix is root @ root.T

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        normal = rng.standard_normal((count, len(self.centre))) @ self.root.T
        return self.centre + normal * np.sqrt(_DF / rng.chisquare(_DF, (count, 1)))


class Sample(NamedTuple):
    """Weighted draws. `sample` leaves their `params` to its caller, who knows what points mean."""

    params: dict[str, Floats]
    weights: Floats  # they add up to 1, unless no point was possible
    log_evidence: float
    ess: float


def _log_densities(parts: Sequence[Student], points: Floats) -> Floats:
    """Give a line for each part. SciPy's takes them one at a time, at several times the cost."""
    centres, roots = np.array([p.centre for p in parts]), np.array([p.root for p in parts])
    size = points.shape[1]
    white = np.linalg.inv(roots) @ (points.T - centres[:, :, None])
    constant = math.lgamma((_DF + size) / 2) - math.lgamma(_DF / 2)
    constant -= size / 2 * math.log(_DF * math.pi)
    tails = np.log1p(np.einsum("kdn,kdn->kn", white, white) / _DF)
    return constant - np.linalg.slogdet(roots)[1][:, None] - (_DF + size) / 2 * tails


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def _log_prior(points: Floats) -> Floats:
    return -(np.einsum("nd,nd->n", points, points) + points.shape[1] * math.log(2 * math.pi)) / 2


def normalised(logs: Floats) -> tuple[Floats, float]:
    """Turn logs into weights, and give their effective sample size."""
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    return weights, 1 / float(np.square(weights).sum())


def systematic(weights: Floats, count: int, offset: float = 0.5) -> Ints:
    """Pick `count` indices, each as often as its weight says, to within one."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + offset) / count * edges[-1], side="right")


def _tempered(log_ratios: Floats, values: Floats, enough: float) -> tuple[Floats, float]:
    """Weigh the points at about the highest power of the likelihood that leaves `enough`."""
    low, high = -20.0, 0.0
    for _ in range(8):
        middle = (low + high) / 2
        holds = normalised(log_ratios + math.exp(middle) * values)[1] >= enough
        low, high = (middle, high) if holds else (low, middle)
    return normalised(log_ratios + math.exp(low) * values)


def _structured(covariance: Floats, levels: Ints) -> Floats:
    """Smooth a covariance: given the other coordinates, levels share only one common factor.

    That factor is the error in the rate of the level that they are all measured from.
    """
    if not len(levels):
        return covariance
    others = np.delete(np.arange(len(covariance)), levels)
    cross, block = covariance[np.ix_(others, levels)], np.ix_(levels, levels)
    explained = cross.T @ np.linalg.solve(covariance[np.ix_(others, others)], cross)
    residual = covariance[block] - explained
    variances, count = residual.diagonal(), len(levels)
    common = (residual.sum() - variances.sum()) / (count * (count - 1))
    common = max(common, 0)
    centred = variances - 2 * residual.mean(axis=1) + residual.mean()
    own = centred * count / (count - 1) if common else variances
    smoothed = covariance.copy()
    smoothed[block] = explained + common + np.diag(own)
    return smoothed


def _effective_size(dimensions: int, levels: Ints) -> int:
    return dimensions - int((1 - _LEVEL_SIZE) * len(levels))


def _mixture(
    points: Floats, weights: Floats, ess: float, levels: Ints
) -> tuple[list[Student], Floats]:
    """Fit parts and their shares, by a few steps of EM from slices along the most skewed axis."""
    size = _effective_size(points.shape[1], levels)
    points = points[systematic(weights, max(400, 40 * size))]
    centred = points - points.mean(axis=0)
    whole = centred.T @ centred / len(points)
    whole += np.diag(whole.diagonal() * 1e-6 + 1e-14)
    count = int(np.clip(ess / (12 * size), 1, 4))
    skew = np.abs(np.mean(centred * centred * centred, axis=0)) / whole.diagonal() ** 1.5
    ranks = np.argsort(np.argsort(centred[:, np.argmax(skew)]))
    member = (ranks * count // len(points) == np.arange(count)[:, None]).astype(float)
    for step in range(5 if count > 1 else 1, 0, -1):
        totals = member.sum(axis=1) + 1e-9
        centres = member @ points / totals[:, None]
        offsets = points - centres[:, None]
        own = (offsets * member[:, :, None]).swapaxes(1, 2) @ offsets / totals[:, None, None]
        trust = (1 / (1 + size * len(points) / (totals * min(ess, len(points)))))[:, None, None]
        covariances = trust * own + (1 - trust) * whole
        roots = np.linalg.cholesky([_structured(each, levels) for each in covariances])
        parts = [Student(*pair) for pair in zip(centres, roots, strict=True)]
        if step > 1:
            logs = _log_densities(parts, points) + np.log(totals)[:, None]
            member = np.exp(logs - _log_sum(logs))
    return parts, totals / totals.sum()


def laplace(loglik: LogLikelihood, start: Floats, spread: float) -> tuple[Student, float]:
    """Find the posterior's peak near `start`, with its curvature, and the log of the mass there.

    Newton's method, on differences that are as wide as the peak: at first, `spread`.
    """
    size = len(start)
    axes, pairs = np.eye(size), list(combinations(range(size), 2))
    steps = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)]) / 2

    def height(points: Floats) -> Floats:
        return loglik(points) + _log_prior(points)

    centre, root, top = start, spread * axes, float(height(start[None])[0])
    for _ in range(25 if math.isfinite(top) else 0):
        up, down = height(centre + np.vstack((steps, -steps)) @ root.T).reshape(2, -1)
        bends = 4 * (2 * top - up - down)
        if not np.isfinite(bends).all():
            root = root / 3
            continue
        curvature = np.diag(bends[:size])
        for (i, j), bend in zip(pairs, bends[size:], strict=True):
            curvature[i, j] = curvature[j, i] = (bend - bends[i] - bends[j]) / 2
        values, vectors = np.linalg.eigh(curvature)
        change = vectors / np.sqrt(np.maximum(np.abs(values), 0.01))
        move = root @ change @ change.T @ (up - down)[:size]
        left, widths, _ = np.linalg.svd(root @ change)
        root = left * np.clip(widths, 1e-9, 1)  # no wider than the prior
        trials = centre + move * _STEP_SHARES[:, None]
        heights = height(trials)
        gain = heights.max() - top
        if gain > 0:
            centre, top = trials[np.argmax(heights)], float(heights.max())
        if gain < 0.1 and values.max() < 4 and (values.min() > 0.1 or widths.max() > 0.5):
            break
    return Student(centre, root), top + float(np.linalg.slogdet(root)[1])


def _peak_of_levels(loglik: LogLikelihood, start: Floats, levels: Ints) -> tuple[Floats, Floats]:
    """Climb along a category's coordinates alone. Gives the peak, and their covariance there.

    The levels share out the failures, so the curvature is a multinomial's, known from its diagonal.
    """
    width = 0.1  # of the differences, as a share of the prior's
    centre, steps = start, width * np.eye(len(start))[levels]
    covariance = np.eye(len(levels))
    for _ in range(_LEVEL_STEPS):
        values = loglik(np.vstack((centre, centre + steps, centre - steps)))
        if not np.isfinite(values).all():
            break
        up, down = values[1:].reshape(2, -1)
        counts = np.maximum(2 * values[0] - up - down, 1e-9) / width**2
        shared = np.outer(counts, counts) / (counts.sum() + counts.mean())
        covariance = np.linalg.inv(np.diag(1 + counts) - shared)
        trials = np.tile(centre, (len(_STEP_SHARES), 1))
        move = covariance @ ((up - down) / (2 * width) - centre[levels])
        trials[:, levels] += _STEP_SHARES[:, None] * move
        gains = loglik(trials) + _log_prior(trials) - values[0] - _log_prior(centre[None])
        if gains.max() < 0.1:
            break
        centre = trials[np.argmax(gains)]
    return centre, covariance


def laplace_by_blocks(
    loglik: LogLikelihood, start: Floats, spread: float, levels: Ints
) -> tuple[Student, float]:
    """Do as `laplace` does, for a category's `levels` and the other coordinates in turn."""
    if not len(levels):
        return laplace(loglik, start, spread)
    others = np.delete(np.arange(len(start)), levels)
    centre, root = start.copy(), np.zeros((len(start), len(start)))
    centre[levels] = 0  # the estimate for a level with no failures is far out
    centre, covariance = _peak_of_levels(loglik, centre, levels)
    root[np.ix_(levels, levels)] = np.linalg.cholesky(covariance)

    def along_others(z: Floats) -> Floats:
        points = np.tile(centre, (len(z), 1))
        points[:, others] = z
        return loglik(points)

    if len(others):
        rest = laplace(along_others, centre[others], spread)[0]
        centre[others], root[np.ix_(others, others)] = rest
    height = float((loglik(centre[None]) + _log_prior(centre[None]))[0])
    return Student(centre, root), height + float(np.linalg.slogdet(root)[1])


def sample(
    loglik: LogLikelihood,
    guesses: Sequence[Student],
    wanted: int,
    rng: np.random.Generator,
    levels: Ints = _NO_LEVELS,
) -> Sample:
    """Draw until the effective sample size is `wanted`, or the rounds run out.

    `levels` are the coordinates of a category's many coefficients, if there is one.
    """
    dimensions = len(guesses[0].centre)
    size = _effective_size(dimensions, levels)
    batch, enough = max(wanted * 3 // 4, 30 * size), max(30, 8 * size)
    parts = [Student(np.zeros(dimensions), np.eye(dimensions)), *guesses]
    counts = np.array([0.15, *[0.85 / len(guesses)] * len(guesses)]) * min(2 * batch, 4000)
    used: list[Student] = []
    points = np.empty((0, dimensions))
    values, proposed, log_counts = np.empty((3, 0))
    for done in range(_MAX_ROUNDS):
        counts = np.ceil(counts)
        new = np.vstack([p.draw(int(n), rng) for p, n in zip(parts, counts, strict=True)])
        more = _log_sum(_log_densities(parts, points) + np.log(counts)[:, None])
        used, log_counts = used + parts, np.append(log_counts, np.log(counts))
        fresh = _log_sum(_log_densities(used, new) + log_counts[:, None])
        proposed = np.append(np.logaddexp(proposed, more), fresh)
        points, values = np.vstack((points, new)), np.append(values, loglik(new))
        log_ratios = _log_prior(points) - proposed
        if not np.isfinite(values).any():
            if done > 3:
                return Sample({}, np.zeros(len(points)), -math.inf, 0.0)
            continue
        weights, ess = normalised(log_ratios + values)
        if ess >= wanted and done:
            break
        if ess < enough:
            parts, shares = _mixture(points, *_tempered(log_ratios, values, enough), levels)
            counts = shares * max(min(batch, 600), 60 * size)
        else:
            parts, shares = _mixture(points, weights, ess, levels)
            counts = shares * np.clip(1.5 * (wanted - ess), batch / 3, batch)
    return Sample({}, weights, float(_log_sum(log_ratios + values)), ess)
