"""What a method with a size offers to the rules, and how a rule is applied."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice, Sites, whole_cells
from geoboot.core.units import Size, is_rule
from geoboot.geometry import regions
from geoboot.methods.base import Method, Resolution
from geoboot.methods.sizes.choice import (
    Choice,
    Curve,
    bounded,
    first_fit,
    ladder,
    spacing,
    steadiest,
    trace,
)
from geoboot.methods.sizes.jackknife import cell_influence
from geoboot.methods.sizes.plateau import plateau_size, variances_with_edges
from geoboot.methods.sizes.subregions import local_variances
from geoboot.statistics.base import Statistic

#: A method with a size reads rasters up to the first count of cells, and sums larger ones into
#: at most the second.
SUMMED_ABOVE, MOST_COARSE_CELLS = 2**22, 2**20
#: The factors of the pilots for the variance and for the bias (Nordman and Lahiri 2004, 8.2).
PILOTS = (0.5, 0.5)
#: The empirical rule tries multiples of a subregion's side over this; on a lattice, twice as many.
_PARTS = 8
#: Warn when even the largest size is expected to find less than this share of the variance.
_LEAST_FOUND = 0.6
#: Warn when blocks inside the region find less than this share of what all blocks would.
_LEAST_INSIDE = 0.45


class SizedMethod(Method):
    """A method with a ``size``, which may be a rule."""

    size: Size
    #: The bias of the variance falls as the size to this power.
    _bias_order: ClassVar[int] = 1

    def _resolution(self, **options: Any) -> Resolution:
        """For ``raster_resolution``: that of a method with this size."""
        size = None if is_rule(self.size) else self.size
        return Resolution(SUMMED_ABOVE, MOST_COARSE_CELLS, size, **options)

    @abstractmethod
    def _variance(self, sites: Sites, influence: Array, lengths: Array) -> Array:
        """(p,): the variance of the sum of (n, p) values. Raises ``TooFewSites`` if none fits."""

    @abstractmethod
    def _largest(self, sites: Sites) -> Array:
        """(d,): the largest lengths that leave enough blocks."""

    def _fill(self, sites: Sites) -> float:
        """A block's volume, or that of a square block as noisy, when its size is 1."""
        return 1.0

    def _noise(self, sites: Sites) -> float:
        """The relative variance of the variance is twice this times ``size ** d / volume``."""
        return (2 / 3) ** sites.ndim * self._fill(sites)

    def _fewest_sites(self, sample: Sample, statistic: Statistic) -> float:
        """The number of sites that a block should hold for this statistic."""
        return 0.0

    def _lengths(
        self, sample: Sample, statistic: Statistic, run: Run
    ) -> tuple[Array, tuple[str, ...]]:
        """The given or the chosen size as (d,) lengths, and any reasons to distrust it."""
        if not is_rule(self.size):
            return sample.sites.units.lengths(self.size), ()
        choice = self._choose(sample, statistic, run)
        return choice.lengths, choice.warnings

    def _choose(self, sample: Sample, statistic: Statistic, run: Run) -> Choice:
        """Apply the rule that ``size`` names."""
        sites, fewest = sample.sites, self._fewest_sites(sample, statistic)
        influence = statistic.influence(sample)
        if influence is None:
            influence = cell_influence(sample, statistic, run)
            # The jackknife sees nothing finer than its cells.
            fewest = max(fewest, 2**sites.ndim * sites.n / max(influence.any(axis=1).sum(), 1))
        choice = self._apply(str(self.size), sites, influence)
        if not fewest:
            return choice
        least = spacing(sites) * (fewest / self._fill(sites)) ** (1 / sites.ndim)
        lengths = np.maximum(choice.lengths, bounded(sites, least, self._largest(sites)))
        return replace(choice, lengths=lengths)

    def _apply(self, rule: str, sites: Sites, influence: Array) -> Choice:
        """One rule on influence values. A method overrides this to take a rule over."""
        largest, curve = self._largest(sites), None
        fill, ndim = self._fill(sites), sites.ndim
        side, reach = plateau_size(sites, influence)
        if rule == "plugin":
            lengths = bounded(sites, self._plugin_length(sites, influence), largest)
        elif rule == "empirical":
            lengths = bounded(sites, self._empirical_length(sites, influence), largest)
        elif rule == "volatility":
            curve = self._curve(sites, influence)
            lengths = steadiest(curve, 1.99 * spacing(sites) / fill ** (1 / ndim))
        else:
            quieter = (2 / 3) ** ndim * fill / self._noise(sites)
            side *= quieter ** (1 / (ndim + 2)) / fill ** (1 / ndim)
            lengths = bounded(sites, side, largest)
        warnings: tuple[str, ...] = ()
        longest = largest.max() * fill ** (1 / ndim)
        if max(1 - reach / longest, 0) ** ndim < _LEAST_FOUND:
            warnings = (
                Diagnostic(
                    "long_range_dependence",
                    "The dependence, or a trend, reaches further than the largest size that the "
                    f"region allows, {sites.units.describe(largest)}, so the interval is too "
                    "narrow. Model the trend, or use method='auto'.",
                ),
            )
        return Choice(lengths, rule, curve, warnings)

    def _plugin_length(
        self, sites: Sites, influence: Array, pilots: tuple[float, float] = PILOTS
    ) -> float:
        """The two-pilot plug-in rule: Nordman and Lahiri's (2004) Theorem 5.1, as in section 7."""
        ndim, order = sites.ndim, self._bias_order
        level, slope = (
            factor * spacing(sites) * sites.n ** (1 / (ndim + 2 * order + extra))
            for factor, extra in zip(pilots, (0, 2), strict=True)
        )

        def at(lengths: Array) -> Array:
            return self._variance(sites, influence, lengths)

        short, far = first_fit(lambda lengths: at(2 * lengths), sites, np.full(ndim, slope))
        _, near = first_fit(at, sites, short)
        _, variance = first_fit(at, sites, np.full(ndim, level))
        bias = (far - near) * short.prod() ** (order / ndim) / (1 - 0.5**order)
        relative = np.divide(bias, variance, out=np.zeros_like(bias), where=variance > 0)
        balance = order * np.mean(relative**2) * regions.volume(sites) / (ndim * self._noise(sites))
        return float(balance ** (1 / (ndim + 2 * order)))

    def _empirical_length(
        self, sites: Sites, influence: Array, subregion: Array | None = None
    ) -> float:
        """The size that, within subregions, best matches the whole region, scaled up.

        This is the rule of Hall, Horowitz and Jing (1995) and Hall and Jing (1996), in the spatial
        form of Nordman and Lahiri (2004, section 7).
        """
        if subregion is None:
            # The paper's smaller subregions, unless the dependence reaches beyond them.
            least = 1.25 * spacing(sites) * sites.n ** (1 / (sites.ndim + 2))
            side = max(least, plateau_size(sites, influence)[0])
            subregion = bounded(sites, side, self._largest(sites))
        subregion = whole_cells(sites, subregion)
        target = self._variance(sites, influence, subregion)
        parts = _PARTS * (2 if isinstance(sites, Lattice) else 1)
        sides = subregion.max() * np.arange(1, parts)[:, None] / parts
        sizes = np.unique(whole_cells(sites, np.minimum(sides, subregion)), axis=0)
        sizes = sizes[np.any(sizes < subregion, axis=1)]
        errors = []
        for local in self._local_variances(sites, influence, subregion, sizes):
            relative = np.divide(local, target, out=np.ones_like(local), where=target > 0)
            errors.append(np.mean((relative - 1) ** 2) if len(local) else np.inf)
        if np.isinf(errors).all():
            return float(subregion.max())
        growth = regions.volume(sites) / (subregion.prod() * self._fill(sites))
        best = sizes[np.argmin(np.round(errors, 9))].max()
        return float(best * growth ** (1 / (sites.ndim + 2 * self._bias_order)))

    def _edge_warnings(
        self, sites: Sites, influence: Array, lengths: Array, variances: Array
    ) -> tuple[str, ...]:
        """A warning if much of the variation lies along the edge, which few blocks reach."""
        side = lengths.max() * self._fill(sites) ** (1 / sites.ndim)
        whole = variances_with_edges(sites, influence, side)
        if not np.any(missed := variances < _LEAST_INSIDE * whole):
            return ()
        return (
            Diagnostic(
                "edge_variation",
                "Much of the variation lies near the region's edge, which few blocks reach: they "
                f"find only {np.min(variances[missed] / whole[missed]):.0%} of the variance, so "
                "the interval is too narrow. Use method='auto' or method='wild'.",
            ),
        )

    def _edge_warnings_of_function(
        self, sample: Sample, statistic: Statistic, run: Run, lengths: Array, variances: Array
    ) -> tuple[str, ...]:
        """``_edge_warnings`` for a statistic with no influence values.

        Its jackknife alone is too noisy to go by, so the mean of some column must show it too.
        """
        sites, values = sample.sites, sample.values[:, np.isfinite(sample.values).any(axis=0)]
        if statistic.reads_sites or not values.size:
            return ()
        means = np.nan_to_num(values - np.nanmean(values, axis=0)) * sample.shares[:, None]
        if not self._edge_warnings(sites, means, lengths, self._variance(sites, means, lengths)):
            return ()
        influence = cell_influence(sample, statistic, run)
        return self._edge_warnings(sites, influence, lengths, variances)

    def _curve(self, sites: Sites, influence: Array) -> Curve:
        """The variances at a ladder of sizes."""
        sizes = ladder(sites, self._largest(sites))
        return trace(lambda lengths: self._variance(sites, influence, lengths), sizes)

    def _local_variances(
        self, sites: Sites, influence: Array, subregion: Array, sizes: Array
    ) -> list[Array]:
        """For each of (m, d) sizes, (k, p): the variance as each of k subregions estimates it."""
        return local_variances(self._variance, sites, influence, subregion, sizes)
