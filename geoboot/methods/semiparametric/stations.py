"""A sample's rows, gathered by site."""

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice
from geoboot.geostat.fitting import Fitter, Recipe
from geoboot.geostat.ordering import by_site
from geoboot.geostat.trends import MedianPolish, Trend, trend_terms


class Stations:
    """The distinct sites, in order. A fitted model describes the mean of each site's rows.

    Fitted to the rows themselves, it would spend its one range on what revisits share, and miss
    the dependence between sites. A given model does describe rows, so there each row is a station.

    Attributes
    ----------
    of_row
        (n,): each row's station.
    terms
        (n, q): the trend at each row, with the ``covariates`` of a regression.
    """

    def __init__(self, sample: Sample, recipe: Recipe, covariates: Array | None = None) -> None:
        self.order, starts = by_site(sample)
        if recipe.given is not None:
            starts = np.ones(sample.n, bool)
        self._starts = np.flatnonzero(starts)
        self.counts = np.diff(self._starts, append=sample.n)
        self.repeated = len(self.counts) < sample.n
        self.of_row = np.empty(sample.n, np.intp)
        self.of_row[self.order] = np.cumsum(starts) - 1
        sites = sample.sites
        if not isinstance(sites, Lattice):
            first = self.order[self._starts]
            sites = sites.shared(("stations", len(first)), lambda: sample.take(first).sites)
        rows = sample.sites.coordinates
        self.terms = trend_terms(recipe.trend, sites.coordinates, rows, sample.covariates)
        if covariates is not None:
            self.terms = np.hstack([self.terms, covariates])
        polish = MedianPolish(sites.coordinates) if recipe.trend == "median_polish" else None
        self.fitter = Fitter(recipe, sites, Trend.spanning(self.means(self.terms), polish))

    def sums(self, values: Array) -> Array:
        """(stations, k) from (n, k)."""
        ordered = values[self.order]
        return np.add.reduceat(ordered, self._starts, axis=0) if self.repeated else ordered

    def means(self, values: Array) -> Array:
        """(stations, k) from (n, k)."""
        return self.sums(values) / self.counts[:, None]

    def within(self, values: Array) -> Array:
        """(n, k) values less the mean of their station."""
        return values - self.means(values)[self.of_row]
