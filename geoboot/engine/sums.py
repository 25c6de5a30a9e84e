"""A large raster, summed chunk by chunk into coarse cells that fit in memory."""

from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Points, check_enough
from geoboot.core.units import Units
from geoboot.engine.pilot import Pilot, middle_rows, surveyed_rows
from geoboot.engine.resolution import coarse_factors
from geoboot.engine.specification import BoundStatistic, Specification
from geoboot.geometry.cells import coarse_fill
from geoboot.geometry.windows import bounding_slices
from geoboot.ingest.columns import Table, infinite_values
from geoboot.ingest.groups import WEIGHTS
from geoboot.ingest.projection import CRSTransform
from geoboot.ingest.raster.windows import Box, Strip, Window, strips
from geoboot.methods.base import Method
from geoboot.statistics.base import Additive, Statistic, Totals
from geoboot.statistics.scales import REAL, Scale
from geoboot.statistics.summed import Summed


def _unplaced(values: Array) -> Sample:
    return Sample(Points(np.broadcast_to(0.0, (len(values), 1)), Units.plain(1)), values)


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a strip's columns become the ``width`` terms of an additive form.

    ``filler`` is a complete row, which stands in for missing cells and is given no weight.
    """

    statistic: Statistic
    form: Additive
    encode: Callable[[Table], Array]
    filler: Table
    scales: tuple[Scale, ...]
    width: int


@dataclass(eq=False)
class Sums:
    """The sums over one chunk, or over all.

    Attributes
    ----------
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

    box: Box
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
    def empty(cls, box: Box, factors: tuple[int, ...], encoding: Encoding) -> "Sums":
        coarse = tuple(
            slice(each.start // factor, -(-each.stop // factor))
            for each, factor in zip(box, factors, strict=True)
        )
        shape, width = [each.stop - each.start for each in coarse], 1 + encoding.width
        grid, inside = np.zeros((width, *shape)), np.zeros(shape, bool)
        return cls(coarse, grid, np.zeros(shape), inside, np.zeros((width, width)), encoding.scales)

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


class LargeRaster:
    """A window that is never in memory whole. Its counts are known once it has been read."""

    def __init__(self, window: Window, by_area: bool, run: Run) -> None:
        self.window, self._by_area, self._run = window, by_area, run
        self.n = self.n_missing = 0

    def prepare(self, specification: Specification) -> bool:
        """Bind the statistic to a pilot sample of cells. False if it cannot be had from sums."""
        if (pilot := middle_rows(self.window, self._run, self._by_area)) is not None:
            with suppress(NoSolution, TooFewSites):  # The middle may be unlike the whole.
                if specification.rows_of_levels(pilot.table) is None:
                    return self._bind(specification, pilot)
        pilot = surveyed_rows(self.window, self._run, self._by_area, specification.rows_of_levels)
        self.n, self.n_missing = pilot.n, pilot.n_missing
        check_enough(self.n, "sites with data")
        return self._bind(specification, pilot)

    def _bind(self, specification: Specification, pilot: Pilot) -> bool:
        sites = _unplaced(np.empty((len(pilot.weights), 0)))
        bound = specification.bind(pilot.table, sites, CRSTransform())
        statistic, sample = bound.statistic, bound.sample
        if not statistic.summable or (encode := bound.encoder()) is None:
            return False
        form = statistic.additive(sample)
        assert form is not None
        filler = {name: values[0] for name, values in pilot.table.items()}
        width, scales = form.terms(sample.values[:1]).shape[1], statistic.scales(sample)
        self._encoding = Encoding(statistic, form, encode, filler, scales, width)
        self._pilot, self._pilot_weights = bound, pilot.weights
        return True

    def factors(self, method: Method) -> tuple[int, ...]:
        """How many cells along each axis make one coarse cell for this method."""
        return coarse_factors(self.window.layout, method, self._encoding.width)

    def summed_for(self, method: Method) -> BoundStatistic:
        """Read the raster once, summing it as coarsely as ``method`` allows."""
        factors = self.factors(method)
        sums = self._read(factors)
        held = sums.grid[0] > 0
        box = bounding_slices(held)
        if max(factors) > 1 and 8 * held[box].size < held.size:
            # The data fill a corner of the raster, which deserves finer cells.
            corner = (slice(f * at.start, f * at.stop) for at, f in zip(box, factors, strict=True))
            self.window = self.window.crop(tuple(corner))
            return self.summed_for(method)
        layout = self.window.layout.coarsen(factors, sums.inside)
        by_date = method.allows_shocks and layout.time_axis is not None
        placed = layout.place(held.reshape(-1), by_date=by_date)
        weights = sums.grid[0][held]
        even = weights.min() == weights.max()
        means = (sums.grid[1:, held] / weights).T
        fill = coarse_fill(weights, sums.squares[held], held, self.window.layout.shape, factors)
        weights = None if even else weights / weights.max()
        sample = Sample(placed.sites, means, weights, fill=fill, dates=placed.dates)
        totals, pilot = self._totals(sums, sample), self._pilot
        statistic = Summed(pilot.statistic, pilot.sample, self._encoding.form, sums.scales, totals)
        return BoundStatistic(statistic, sample, pilot.table, totals.rows)

    def _read(self, factors: tuple[int, ...]) -> Sums:
        task = partial(_chunk_sums, self._encoding, factors, self._by_area)
        chunks = self.window.map_chunks(task, self._run)
        whole = tuple(slice(0, size) for size in self.window.layout.shape)
        sums = Sums.empty(whole, factors, self._encoding)
        while chunks:
            sums.add(chunks.pop())
        for name, count in sums.infinite.items():
            raise infinite_values(name, count)
        if not np.isfinite(sums.products).all():
            raise GeobootError(
                "The values overflow when squared. If the largest stand for missing cells, mask "
                "them with .where; otherwise rescale the data."
            )
        if not self.n:
            self.n, self.n_missing = sums.n, sums.n_inside - sums.n
        check_enough(self.n, "sites with data")
        return sums

    def _totals(self, sums: Sums, coarse: Sample) -> Totals:
        means, weight = coarse.shares @ coarse.values, sums.grid[0].sum()
        centring = np.column_stack([-means, np.eye(len(means))]) / weight
        pilot = np.column_stack([self._pilot_weights, self._pilot.values])
        rows = pd.DataFrame(np.vstack([pilot, *sums.extremes])).drop_duplicates().to_numpy()
        covariance = centring @ sums.products @ centring.T
        return Totals(self.n, means, covariance, rows[:, 1:], rows[:, 0] / weight)


def _chunk_sums(
    encoding: Encoding, factors: tuple[int, ...], by_area: bool, chunk: Window, box: Box
) -> Sums:
    sums = Sums.empty(box, factors, encoding)
    for strip in strips(chunk, by_area):
        # Where each coarse cell begins within the strip, and which coarse cells those are.
        starts, target = [], []
        for own, whole, coarse, factor in zip(strip.box, box, sums.box, factors, strict=True):
            first, stop = whole.start + own.start, whole.start + own.stop
            starts.append(np.maximum(np.arange(-(first % factor), stop - first, factor), 0))
            begin = first // factor - coarse.start
            target.append(slice(begin, begin + len(starts[-1])))
        _add_strip(sums, encoding, strip, starts, tuple(target))
    return sums


def _add_strip(
    sums: Sums, encoding: Encoding, strip: Strip, starts: list[Array], target: Box
) -> None:
    def summed(values: Array) -> Array:
        values = values.reshape(strip.shape)
        for place in reversed(range(values.ndim)):
            values = np.add.reduceat(values, starts[strip.order[place]], place, float)
        return values.transpose(np.argsort(strip.order))

    size, table, weights = int(np.prod(strip.shape)), strip.table, strip.weights
    sums.n += size if strip.valid is None else int(np.count_nonzero(strip.valid))
    sums.n_inside += strip.n_inside
    sums.inside[target] |= True if strip.inside is None else summed(strip.inside) > 0
    if strip.valid is not None:
        if not strip.valid.any():
            return
        table = {name: np.where(strip.valid, table[name], encoding.filler[name]) for name in table}
        weights = (
            strip.valid.astype(float) if weights is None else np.where(strip.valid, weights, 0)
        )

    values = encoding.encode(table)
    if values.shape[1] > 1:  # One column needs none: the pilot shows whether it varies.
        ends = [end for column in values.T for end in (column.argmin(), column.argmax())]
        own = np.ones(len(ends)) if weights is None else weights[ends]
        sums.extremes.append(np.column_stack([own, values[ends]]))
    if any(scale.name != REAL.name for scale in sums.scales):
        sums.narrow(encoding.statistic.scales(_unplaced(values)))
    with np.errstate(invalid="ignore", over="ignore"):
        terms = np.ascontiguousarray(encoding.form.terms(values).T)
        if weights is not None:
            terms = terms * weights
        cells = np.array([summed(each) for each in terms])
        products = np.empty_like(sums.products)
        # einsum, unlike BLAS, starts no threads of its own inside a worker.
        products[1:, 1:] = terms @ terms.T if len(terms) > 1 else np.einsum("ij,ij", terms, terms)
        if weights is None:
            lengths = [
                np.diff(each, append=at.stop - at.start)
                for each, at in zip(starts, strip.box, strict=True)
            ]
            total = squares = np.prod(np.broadcast_arrays(*np.ix_(*lengths)), axis=0)
            products[0] = size, *cells.reshape(len(cells), -1).sum(axis=1)
        else:
            total = summed(weights)
            squares = total if strip.weights is None else summed(weights**2)
            products[0] = np.einsum("i,i", weights, weights), *np.einsum("ij,j", terms, weights)
        products[:, 0] = products[0]
        sums.grid[0][target] += total
        sums.grid[1:, *target] += cells
        sums.squares[target] += squares
        sums.products += products
    if not np.isfinite(products).all():
        for name, column in {**table, WEIGHTS: weights}.items():
            if column is not None and (count := int(np.isinf(column).sum())):
                sums.infinite[name] += count
