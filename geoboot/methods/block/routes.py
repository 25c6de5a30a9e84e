"""A statistic's values on block resamples, by the cheapest route that it offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from geoboot.core.arrays import Array, batches
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.geometry.blocks import Scheme
from geoboot.geometry.blocks.scheme import TileSums
from geoboot.statistics.base import Additive, Statistic

#: A resample with less weight than this rounding error of a summed-area table has no sites.
EMPTY = 1e-13
#: Look-ups count this many times over, so that a batch of them stays in the processor's cache.
CACHE_FACTOR = 64


class Route(ABC):
    """A way from (resamples, K) draws to (resamples, p) values, with NaN for a failure."""

    #: The array elements that one resample holds.
    elements: int
    #: Each resample is slow, and holds the interpreter's lock.
    python_bound = False

    @abstractmethod
    def values(self, draws: Array, numbers: range) -> Array: ...

    def covariance(self) -> Array | None:
        """(p, p): the covariance of the values over all resamples, if it has a closed form."""
        return None

    def centre(self, values: Array) -> Array | None:
        """The true parameter of the bootstrap model, if that is not the estimate."""
        return None


def with_shares(columns: Array, shares: Array, at: Array | None = None) -> Array:
    """(n, q + 1): the columns, then the shares. With ``at``, their weighted deviations from it."""
    joined = np.empty((len(columns), columns.shape[1] + 1), order="F")
    joined[:, :-1], joined[:, -1] = columns, shares
    if at is not None:
        joined[:, :-1] -= at
        joined[:, :-1] *= shares[:, None]
    return joined


class FromSums(Route):
    """A smooth function of means, from the tiles' sums alone: a resample costs O(tiles).

    Parameters
    ----------
    sums
        Those of the weighted terms less their means ``at``, and last those of the weights.
    """

    def __init__(self, sums: TileSums, form: Additive, at: Array) -> None:
        self._sums, self._form, self._at = sums, form, at
        self._expected = sums.mean()
        self._count = len(form.finish(at))
        self.elements = max(CACHE_FACTOR * sums.cost, 4 * len(at) * self._count)

    @classmethod
    def of(cls, scheme: Scheme, sample: Sample, form: Additive) -> "FromSums":
        terms = form.terms(sample.values)
        at = sample.shares @ terms
        return cls(scheme.tile_sums(with_shares(terms, sample.shares, at)), form, at)

    @classmethod
    def linearised(cls, sums: TileSums, estimate: Array) -> "FromSums":
        """The estimate plus the resampled total of its influence values."""
        return cls(sums, _Shift(estimate), np.zeros(len(estimate)))

    def values(self, draws: Array, numbers: range) -> Array:
        columns = range(len(self._expected))
        totals = np.column_stack([self._sums.by_tile(draws, each).sum(axis=1) for each in columns])
        held = totals[:, -1] > EMPTY
        weight = totals[held, -1:]
        means = self._at + totals[held, :-1] / weight
        values = np.full((len(draws), self._count), np.nan)
        with np.errstate(all="ignore"):
            values[held] = self._form.finish_centred(means, self._expected[:-1] / weight, self._at)
        return values

    def errors(self, draws: Array) -> Array:
        """(resamples, p): each resample's own standard errors, from its independent tiles."""
        errors, columns = np.full((len(draws), self._count), np.nan), range(len(self._expected))
        for part in batches(len(draws), 4 * draws.shape[1] * len(columns)):
            tiles = np.stack([self._sums.by_tile(draws[part], each) for each in columns], axis=-1)
            held = tiles[..., -1].sum(axis=1) > EMPTY
            tiles = tiles[held] / tiles[held, :, -1:].sum(axis=1, keepdims=True)
            change = tiles[..., :-1].sum(axis=1)
            deviations = tiles[..., :-1] - tiles[..., -1:] * change[:, None]
            with np.errstate(all="ignore"):
                effects = self._form.project(self._at + change, deviations)
            errors[part][held] = np.linalg.norm(effects, axis=1)
        return errors

    def covariance(self) -> Array | None:
        """Exact where all resamples weigh the same; otherwise to first order in their weight."""
        if not self._form.linear:
            return None
        slope = self._form.gradient(self._at) / max(self._expected[-1], EMPTY)
        return slope @ self._sums.covariance(len(self._at)) @ slope.T


class _Shift(Additive):
    linear = True

    def __init__(self, estimate: Array) -> None:
        self._estimate = estimate

    def terms(self, values: Array) -> Array:
        return values

    def finish(self, means: Array) -> Array:
        return self._estimate + means

    def gradient(self, means: Array) -> Array:
        return np.eye(len(self._estimate))


class FromCounts(Route):
    """A solver of the centred equation, given how often each site is in a resample."""

    python_bound = True

    def __init__(self, scheme: Scheme, solve: Callable[[Array], Array], count: int) -> None:
        self._scheme, self._solve, self._count = scheme, solve, count
        self.elements = len(scheme.layout.complete)

    def values(self, draws: Array, numbers: range) -> Array:
        values = np.full((len(draws), self._count), np.nan)
        for row, draw in zip(values, draws, strict=True):
            counts = self._scheme.counts(draw)
            if counts.any():
                with suppress(NoSolution):
                    row[:] = self._solve(counts)
        return values


class FromRows(Route):
    """The statistic itself, on the rows of each resample."""

    python_bound = True

    def __init__(self, scheme: Scheme, sample: Sample, statistic: Statistic) -> None:
        self._scheme, self._sample, self._statistic = scheme, sample, statistic
        self.elements = len(scheme.layout.complete) + sample.values.size + 4 * sample.n

    def values(self, draws: Array, numbers: range) -> Array:
        samples = [self._sample.take(*self._scheme.moved(draw)) for draw in draws]
        held = [
            row
            for row, each in enumerate(samples)
            if each.n and (each.weights is None or each.weights.any())
        ]
        values = np.full((len(draws), len(self._statistic.labels)), np.nan)
        if len(held) == len(samples):
            return self._statistic.on_resamples(samples, numbers)
        for row in held:
            values[row] = self._statistic.on_resample(samples[row], numbers[row])
        return values

    def centre(self, values: Array) -> Array | None:
        """Sites near the edge are drawn less often, and there is no equation to centre."""
        usable = np.isfinite(values).all(axis=1)
        return values[usable].mean(axis=0) if usable.any() else None
