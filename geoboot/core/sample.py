"""The one form in which data reach a statistic or a method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.cache import Cache
from geoboot.core.sites import Points, Sites


@dataclass(frozen=True, eq=False)
class Sample:
    """Sites with their values. The arrays may be views of the user's data: never write to them.

    Attributes
    ----------
    values
        (n, k), float64 and finite. The statistic knows what each column is.
    weights
        (n,) observation weights, or None when they are all equal.
    rows
        (n,) positions in the user's table, kept for statistics that read the table itself.
    covariates
        (n, m): the design matrix of a trend, for a method that asks for one.
    fill
        (n,), where each row is the mean of a coarse cell: its effective number of sites, over the
        number that it would hold without gaps. A full row is more precise than a sparse one.
    counts
        (n,), where those cells are bins of scattered sites: how many each holds. ``fill`` is then
        their effective number itself.
    design
        For a region: the ``ZoneDesign`` that gave the weights, and knows their error.
    dates
        (n,) numbers in any one unit, if rows of one date may share a shock.
    clusters
        For each way in which other groups of rows may share one: (n,) numbers from zero.
    """

    sites: Sites
    values: Array
    weights: Array | None = None
    rows: Array | None = None
    covariates: Array | None = None
    fill: Array | None = None
    design: Any = None
    dates: Array | None = None
    clusters: tuple[Array, ...] = ()
    counts: Array | None = None

    @property
    def n(self) -> int:
        return len(self.values)

    @cached_property
    def shares(self) -> Array:
        """(n,): the weights scaled to sum to one."""
        if self.weights is None:
            return np.full(self.n, 1 / self.n)
        return self.weights / self.weights.sum()

    @cached_property
    def numbered_dates(self) -> tuple[Array, Array]:
        """The distinct dates in order, and (n,) each row's place among them."""
        assert self.dates is not None
        distinct = np.unique(self.dates)
        return distinct, np.searchsorted(distinct, self.dates)

    @cached_property
    def cache(self) -> Cache:
        """For what statistics fit to this sample."""
        return Cache()

    def with_values(self, values: Array) -> "Sample":
        """The same sites with other values."""
        return replace(self, values=values)

    def take(self, index: Array, coordinates: Array | None = None) -> "Sample":
        """Some rows, perhaps repeated, as scattered sites at their own or at new coordinates."""
        if coordinates is None:
            coordinates = self.sites.coordinates[index]
        return Sample(
            Points(coordinates, self.sites.units, on_sphere=self.sites.on_sphere),
            self.values[index],
            None if self.weights is None else self.weights[index],
            None if self.rows is None else self.rows[index],
            None if self.covariates is None else self.covariates[index],
        )
