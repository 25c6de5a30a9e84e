"""One column's fitted field, its whitened residuals, and the check that they are uncorrelated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.sites import Sites
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.empirical import Bins, Empirical, empirical_variogram, even_edges
from geoboot.geostat.factors import Factor, Root, SiteGeometry
from geoboot.geostat.fitting import Fitter

#: The check of the whitened residuals raises a false alarm about this often.
_ALARM = 0.01
_SHUFFLES = 99
#: With fewer effective sites than this, the sill and the range are mostly guessed.
_FEWEST_EFFECTIVE = 5.0


def positions(layout: SiteGeometry, generator: np.random.Generator, count: int) -> Array:
    """(count, terms): draws with replacement from the places in a pool."""
    return generator.integers(layout.n, size=(count, layout.terms))


class Field:
    """Steps 1 to 3 of Iranpanah, Mohammadzadeh and Taylor (2011, section 4).

    Attributes
    ----------
    pool
        (n,): the whitened residuals, standardised.
    spread
        Their standard deviation before that: about 1 under the right model.
    """

    def __init__(self, fitter: Fitter, values: Array, covariance: Covariance) -> None:
        self.fitter, self.covariance = fitter, covariance
        residuals = fitter.trend.residuals(values[:, None])
        white = self.factor.whiten(np.hstack([fitter.trend.basis, residuals]))
        basis = np.linalg.qr(white[:, :-1])[0]
        left = white[:, -1] - basis @ (basis.T @ white[:, -1])
        self.spread = float(np.sqrt(left @ left / (len(left) - basis.shape[1])))
        self.pool = (left - left.mean()) / (left.std() or 1.0)
        even = np.full((len(left), 1), 1 / len(left))
        self._effective = covariance.sill / np.sum(self.root.loadings(even) ** 2)

    @cached_property
    def factor(self) -> Factor:
        return self.fitter.layout.factor(self.covariance)

    @cached_property
    def root(self) -> Root:
        return self.factor if self.fitter.layout.dense else self.fitter.layout.root(self.covariance)

    def release(self) -> None:
        """Free the matrices until they are next needed: many columns cannot all hold theirs."""
        del self.factor, self.root

    def draw(self, index: Array) -> Array:
        """(n, k) fields of mean zero, from the ``positions`` of k resamples (step 4)."""
        return self.root.colour(self.pool[index.T])

    def misfit(self, scale_matters: bool = True, tests: int = 1) -> list[str]:
        """Signs that the model does not describe the data, as one of ``tests`` such checks."""
        messages: list[str] = []
        pvalue = leftover_dependence(self.fitter.layout.coordinates, self.pool)
        if pvalue < _ALARM / tests:
            messages.append(
                Diagnostic(
                    "correlated_residuals",
                    f"The whitened residuals are still correlated (p = {pvalue:.1g}), so the "
                    f"{self.covariance._name} model or the trend does not fit and the errors may "
                    "be wrong. Try another model= or trend=.",
                )
            )
        leeway = 0.7 + 5 / np.sqrt(len(self.pool))
        if scale_matters and abs(2 * np.log(max(self.spread, 1e-150))) > leeway:
            messages.append(
                Diagnostic(
                    "model_scale",
                    f"The whitened residuals have variance {self.spread**2:.3g} rather than 1, so "
                    f"the nugget and sill of {self.covariance!r} do not suit the data. Check "
                    "their units, or give the model's name and fit='reml'.",
                )
            )
        return messages

    def overreach(self) -> list[str]:
        """A warning if the dependence spans the region."""
        held = self.fitter.recipe.given is None and self.fitter.unbounded(self.covariance)
        if self._effective >= _FEWEST_EFFECTIVE and not held:
            return []
        limit = ", and the range was held at its limit" if held else ""
        return [
            Diagnostic(
                "long_range_dependence",
                f"The fitted dependence reaches across the region{limit}: the {len(self.pool):,} "
                f"sites are worth about {self._effective:.1f} independent ones, too few to pin "
                "down the sill and the range. If a trend is the cause, remove it with trend=; "
                "otherwise take the interval as a rough guide.",
            )
        ]


def leftover_dependence(coordinates: Array, pool: Array) -> float:
    """The p-value for: sums of the pool over compact groups of sites vary as if uncorrelated.

    Groups of 3, 9, 27, ... sites each give a chi-square statistic, joined by Bonferroni's rule.
    """
    n = len(pool)
    places = np.round(coordinates / np.ptp(coordinates, axis=0).max(), 9)
    ranked = pool[scipy.spatial.cKDTree(places, leafsize=2).indices]
    tails, size = [], 3
    while (count := n // size) >= 3:
        starts = np.arange(count) * n // count
        sums = np.add.reduceat(ranked, starts)
        share = np.sum(sums**2 / np.diff(starts, append=n)) / n
        tails.append(scipy.special.betainc((n - count) / 2, (count - 1) / 2, max(1 - share, 0)))
        size *= 3
    return min(1.0, len(tails) * min(tails)) if tails else 1.0


@dataclass(frozen=True, eq=False)
class WhitenedResiduals:
    """The pools of the fields behind a result, for the plot of their variogram."""

    sites: Sites
    pools: tuple[Array, ...]

    @cached_property
    def _bins(self) -> Bins:
        return Bins(even_edges(self.sites.coordinates))

    def variogram(self, which: int = 0) -> Empirical:
        """Column 0 is the pool's own variogram; the others are those of shuffles of it."""
        pool = self.pools[min(which, len(self.pools) - 1)]
        copies = np.tile(pool[:, None], _SHUFFLES)
        columns = np.column_stack([pool, np.random.default_rng(0).permuted(copies, axis=0)])
        return empirical_variogram(self.sites, columns, self._bins, most_pairs=2e6)
