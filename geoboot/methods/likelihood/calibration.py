"""The distribution against which a likelihood ratio is judged."""

from abc import ABC, abstractmethod
from copy import copy

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.methods.likelihood.blocks import StepGrid, overlap_of
from geoboot.methods.likelihood.ratio import log_ratio
from geoboot.statistics.moment_slopes import whitener

#: The positions of some parameters.
Index = tuple[int, ...]

#: The most block sums that a calibration may solve for: about a quarter of an hour's work.
_MOST_SUMS = 1e10


class Calibration(ABC):
    """Thresholds and p-values that agree with each other."""

    @abstractmethod
    def threshold(self, level: float, index: Index) -> float:
        """The largest profile ratio of these parameters that a region at ``level`` admits."""

    @abstractmethod
    def pvalue(self, statistic: float, index: Index) -> float:
        """The p-value of the profile likelihood ratio of the parameters at ``index``."""

    @abstractmethod
    def misfit_pvalue(self, statistic: float, df: int) -> float:
        """The p-value of the likelihood ratio at the maximum, with ``df`` surplus equations."""

    def mixed(self, slopes: Array) -> "Calibration":
        """That of q functions of the parameters, which have these (q, p) slopes."""
        return self


class ChiSquare(Calibration):
    """The limits of Van Hala, Nordman and Zhu (2015, Theorems 1 and 2)."""

    def threshold(self, level: float, index: Index) -> float:
        return float(scipy.special.chdtri(len(index), 1 - level))

    def pvalue(self, statistic: float, index: Index) -> float:
        return float(scipy.special.chdtrc(len(index), statistic))

    def misfit_pvalue(self, statistic: float, df: int) -> float:
        return float(scipy.special.chdtrc(df, statistic))


class Bootstrap(Calibration):
    """The ratio at the ordinary estimate, in block-bootstrap resamples (section 5.1).

    The columns of ``effects`` (n, r) add to zero. They are the equations' effects on the
    parameters, and then the surplus equations. Leaving out a parameter's column profiles it out:
    exactly for means and quantiles, and to first order otherwise. Every set of parameters is
    judged on the same resamples.

    The k-th smallest of B ratios stands at probability k / (B + 1).
    """

    def __init__(self, grid: StepGrid, effects: Array, n_parameters: int, run: Run) -> None:
        self._grid, self._binned, self._run = grid, grid.binned(effects), run.serial()
        self._surplus = list(range(n_parameters, effects.shape[1]))
        self._ratios: dict[Index, Array] = {}

    def prepare(self, indices: list[Index], run: Run | None = None) -> None:
        """Find the ratios of these sets of parameters, in one pass over the resamples."""
        wanted = [index for index in dict.fromkeys([(), *indices]) if index not in self._ratios]
        if not wanted:
            return
        grid, streams, run = self._grid, self._run, run or self._run
        columns = [self._binned[:, [*index, *self._surplus]] for index in wanted]
        columns = [each @ whitener(each).T if each.size else each for each in columns]
        work = run.n_resamples * sum(each.size for each in columns)
        if work > _MOST_SUMS:
            raise GeobootError(
                f"calibration='bootstrap' would solve for {work:.2g} block sums; the limit is "
                f"{_MOST_SUMS:g}. Use a larger step, fewer resamples, or calibration='chi2'."
            )

        def task(_: np.random.Generator, numbers: range) -> Array:
            sources = grid.draw(streams, numbers)
            return np.column_stack([log_ratio(grid.block_sums(c, sources))[0] for c in columns])

        # Short batches stay in the processor's cache.
        ratios = run.resample(task, elements_each=64 * len(self._binned))
        self._ratios |= zip(wanted, 2 * ratios.T / overlap_of(grid.layout), strict=True)

    def threshold(self, level: float, index: Index) -> float:
        ratios = self._ordered(index)
        place = max(int(np.ceil(level * (len(ratios) + 1) - 1e-9)), 1)
        return float(ratios[place - 1]) if place <= len(ratios) else np.inf

    def pvalue(self, statistic: float, index: Index) -> float:
        ratios = self._ordered(index)
        return float(len(ratios) - np.searchsorted(ratios, statistic) + 1) / (len(ratios) + 1)

    def misfit_pvalue(self, statistic: float, df: int) -> float:
        return self.pvalue(statistic, ())

    def mixed(self, slopes: Array) -> Calibration:
        other, (count, width) = copy(self), slopes.shape
        other._binned = np.hstack([self._binned[:, :width] @ slopes.T, self._binned[:, width:]])
        other._surplus, other._ratios = list(range(count, other._binned.shape[1])), {}
        return other

    def _ordered(self, index: Index) -> Array:
        """The resamples' profile ratios, ascending; with no parameter, their misfits."""
        index = tuple(sorted(index))
        self.prepare([index])
        misfit = self._ratios[()]
        floor = np.where(np.isfinite(misfit), misfit, 0) if index else 0
        return np.sort(np.maximum(self._ratios[index] - floor, 0))
