"""Data too large to hold, summed piece by piece into coarse cells that fit in memory."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.engine.pilot import Pilot
from geoboot.engine.specification import BoundStatistic, Specification
from geoboot.ingest.columns import Table, infinite_values
from geoboot.ingest.groups import WEIGHTS
from geoboot.ingest.projection import CRSTransform
from geoboot.ingest.raster.windows import Box
from geoboot.statistics.base import Additive, Totals
from geoboot.statistics.scales import REAL, Scale
from geoboot.statistics.summed import Summed


def _unplaced(values: Array) -> Sample:
    return Sample(Points(np.broadcast_to(0.0, (len(values), 1)), Units.plain(1)), values)


@dataclass(frozen=True, eq=False)
class Encoding:
    """How some rows' columns become the ``width`` terms of an additive form.

    ``filler`` is a complete row, which stands in for missing cells and is given no weight.
    ``pilot`` is the statistic on a few rows, which have the ``pilot_weights``.
    """

    pilot: BoundStatistic
    pilot_weights: Array
    form: Additive
    encode: Callable[[Table], Array]
    filler: Table
    scales: tuple[Scale, ...]
    width: int

    @classmethod
    def of(cls, specification: Specification, pilot: Pilot) -> "Encoding | None":
        """None if the statistic cannot be had from sums."""
        sites = _unplaced(np.empty((len(pilot.weights), 0)))
        bound = specification.bind(pilot.table, sites, CRSTransform())
        statistic, sample = bound.statistic, bound.sample
        if not statistic.summable or (encode := bound.encoder()) is None:
            return None
        form = statistic.additive(sample)
        assert form is not None
        filler = {name: values[0] for name, values in pilot.table.items()}
        width, scales = form.terms(sample.values[:1]).shape[1], statistic.scales(sample)
        return cls(bound, pilot.weights, form, encode, filler, scales, width)

    def bound(self, sums: "Sums", coarse: Sample) -> BoundStatistic:
        """The statistic on a ``coarse`` sample, whose values are the means of the terms."""
        means, weight, pilot = coarse.shares @ coarse.values, sums.grid[0].sum(), self.pilot
        centring = np.column_stack([-means, np.eye(len(means))]) / weight
        rows = np.vstack([np.column_stack([self.pilot_weights, pilot.values]), *sums.extremes])
        rows = pd.DataFrame(rows).drop_duplicates().to_numpy()
        covariance = centring @ sums.products @ centring.T
        totals = Totals(sums.n, means, covariance, rows[:, 1:], rows[:, 0] / weight)
        statistic = Summed(pilot.statistic, pilot.sample, self.form, sums.scales, totals)
        terms = pilot.terms and replace(pilot.terms, span=extent(totals.rows[:, 1:]))
        return BoundStatistic(statistic, coarse, pilot.table, totals.rows, terms=terms)


@dataclass(eq=False)
class Sums:
    """The sums over one chunk, or over all.

    Attributes
    ----------
    box
        Where these coarse cells are among all.
    grid
        (1 + q, ...): the weight of each coarse cell, then its weighted terms.
    squares
        The sum of the squared weights in each coarse cell.
    inside
        The coarse cells that reach into the zone.
    products
        (1 + q, 1 + q): the cross-products of those figures over single cells.
    extremes
        Arrays of (m, 1 + k): the weight and the values of cells where a value is least or greatest.
    """

    box: tuple[Any, ...]
    grid: Array
    squares: Array
    inside: Array
    products: Array
    scales: tuple[Scale, ...]
    n: int = 0
    n_inside: int = 0
    infinite: Counter[Hashable] = field(default_factory=Counter)
    extremes: list[Array] = field(default_factory=list)

    @classmethod
    def empty(cls, box: tuple[Any, ...], shape: Sequence[int], encoding: Encoding) -> "Sums":
        width = 1 + encoding.width
        grid, inside = np.zeros((width, *shape)), np.zeros(shape, bool)
        return cls(box, grid, np.zeros(shape), inside, np.zeros((width, width)), encoding.scales)

    def add_rows(
        self,
        encoding: Encoding,
        table: Table,
        weights: Array | None,
        summed: Callable[[Array], Array],
        counts: Array,
        target: Box,
    ) -> None:
        """Add rows, which ``summed`` takes to the ``target`` cells, so many ``counts`` to each."""
        values = encoding.encode(table)
        if values.shape[1] > 1:  # One column needs none: the pilot shows whether it varies.
            ends = [end for column in values.T for end in (column.argmin(), column.argmax())]
            own = np.ones(len(ends)) if weights is None else weights[ends]
            self.extremes.append(np.column_stack([own, values[ends]]))
        if any(scale.name != REAL.name for scale in self.scales):
            self.narrow(encoding.pilot.statistic.scales(_unplaced(values)))
        with np.errstate(invalid="ignore", over="ignore"):
            terms = np.ascontiguousarray(encoding.form.terms(values).T)
            if weights is not None:
                terms = terms * weights
            cells = np.array([summed(each) for each in terms])
            products = np.empty_like(self.products)
            # einsum, unlike BLAS, starts no threads of its own inside a worker.
            products[1:, 1:] = (
                terms @ terms.T if len(terms) > 1 else np.einsum("ij,ij", terms, terms)
            )
            if weights is None:
                total = squares = counts
                products[0] = len(values), *cells.reshape(len(cells), -1).sum(axis=1)
            else:
                total, squares = summed(weights), summed(weights**2)
                products[0] = np.einsum("i,i", weights, weights), *np.einsum("ij,j", terms, weights)
            products[:, 0] = products[0]
            self.grid[0][target] += total
            self.grid[1:, *target] += cells
            self.squares[target] += squares
            self.products += products
        if not np.isfinite(products).all():
            for name, column in {**table, WEIGHTS: weights}.items():
                if column is not None and column.dtype.kind == "f":
                    self.infinite += Counter({name: int(np.isinf(column).sum())})

    def check(self) -> None:
        """Refuse infinite values, and those whose squares are."""
        for name, count in self.infinite.items():
            raise infinite_values(name, count)
        if not np.isfinite(self.products).all():
            raise GeobootError(
                "The values overflow when squared. If the largest stand for missing values, mask "
                "them with .where; otherwise rescale the data."
            )

    def add(self, other: "Sums") -> None:
        self.grid[:, *other.box] += other.grid
        self.squares[other.box] += other.squares
        self.inside[other.box] |= other.inside
        self.products += other.products
        self.n, self.n_inside = self.n + other.n, self.n_inside + other.n_inside
        self.narrow(other.scales)
        self.infinite += other.infinite
        self.extremes += other.extremes

    def narrow(self, scales: tuple[Scale, ...]) -> None:
        """Keep a parameter's range only while all the data bear it out."""
        pairs = zip(self.scales, scales, strict=True)
        self.scales = tuple(own if own.name == other.name else REAL for own, other in pairs)
