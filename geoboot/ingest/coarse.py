"""A large raster, summed chunk by chunk into coarse cells that fit in memory."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.geometry.windows import bounding_slices
from geoboot.ingest.cells import Cells
from geoboot.ingest.coarseness import coarse_factors
from geoboot.ingest.columns import infinite_values
from geoboot.ingest.parts import WEIGHTS, check_enough
from geoboot.ingest.placement import Placement
from geoboot.ingest.probes import patch, survey
from geoboot.ingest.questions import Question, Table
from geoboot.ingest.strips import Strip, strips
from geoboot.ingest.windows import Box, Window
from geoboot.methods.base import Method
from geoboot.statistics.base import Additive, Statistic
from geoboot.statistics.scales import REAL, Scale
from geoboot.statistics.summed import Summed


def _unplaced(values: Array) -> Sample:
    return Sample(Points(np.broadcast_to(0.0, (len(values), 1)), Units.plain(1)), values)


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a strip's columns become additive terms.

    ``filler`` is a sound row, which stands in for missing cells and is given no weight.
    """

    statistic: Statistic
    form: Additive
    encode: Callable[[Table], Array]
    filler: Table
    scales: tuple[Scale, ...]
    denominators: Array
    width: int


@dataclass(eq=False)
class Sums:
    """The sums over one chunk, or over all.

    Attributes
    ----------
    grid
        (1 + q, ...): the weight of each coarse cell, then its weighted terms.
    inside
        The coarse cells that reach into the zone.
    products
        (1 + q, 1 + q): the cross-products of those figures over single cells.
    """

    box: Box
    grid: Array
    inside: Array
    products: Array
    scales: tuple[Scale, ...]
    n: int = 0
    n_inside: int = 0
    infinite: dict[Hashable, int] = field(default_factory=dict)

    @classmethod
    def empty(cls, box: Box, factors: tuple[int, ...], recipe: Recipe) -> "Sums":
        coarse = tuple(
            slice(each.start // factor, -(-each.stop // factor))
            for each, factor in zip(box, factors, strict=True)
        )
        shape, width = [each.stop - each.start for each in coarse], 1 + recipe.width
        grid, inside = np.zeros((width, *shape)), np.zeros(shape, bool)
        return cls(coarse, grid, inside, np.zeros((width, width)), recipe.scales)

    def add(self, other: "Sums") -> None:
        self.grid[:, *other.box] += other.grid
        self.inside[other.box] |= other.inside
        self.products += other.products
        self.n, self.n_inside = self.n + other.n, self.n_inside + other.n_inside
        self.narrow(other.scales)
        for name, count in other.infinite.items():
            self.infinite[name] = self.infinite.get(name, 0) + count

    def narrow(self, scales: tuple[Scale, ...]) -> None:
        """Keep a parameter's range only while all the data bear it out."""
        pairs = zip(self.scales, scales, strict=True)
        self.scales = tuple(own if own.name == other.name else REAL for own, other in pairs)


@dataclass(frozen=True, eq=False)
class Coarse:
    """The coarse sample, its statistic, and what only the single cells could tell."""

    sample: Sample
    statistic: Statistic
    cells: Cells
    factors: tuple[int, ...]
    ordinary: Array


@dataclass(eq=False)
class LargeRaster:
    """A window that is never in memory whole. Its counts are known once it has been read."""

    window: Window
    by_area: bool
    run: Run
    n: int = 0
    n_missing: int = 0
    #: The rows from which the recipe was made. A column constant in them is constant everywhere.
    probe: Table = field(default_factory=dict)

    def recipe(self, question: Question) -> Recipe | None:
        """None if the statistic cannot be had from sums."""
        if (table := patch(self.window, self.run)) is not None:
            try:
                return self._recipe(question, table)
            except (NoSolution, TooFewSites):
                pass  # The patch is not like the whole.
        table, self.n, self.n_missing = survey(self.window, self.run)
        check_enough(self.n, "sites with data")
        return self._recipe(question, table)

    def _recipe(self, question: Question, table: Table) -> Recipe | None:
        self.probe = table
        count = len(next(iter(table.values())))
        posed = question.pose(table, _unplaced(np.empty((count, 0))), Placement())
        sample, statistic = _unplaced(posed.values), posed.statistic
        form = None if posed.encode is None else statistic.additive(sample)
        if form is None or posed.encode is None:
            return None
        filler = {name: values[0] for name, values in table.items()}
        width = form.terms(posed.values[:1]).shape[1]
        ranges = statistic.scales(sample), statistic.denominators(sample)
        return Recipe(statistic, form, posed.encode, filler, *ranges, width)

    def coarsen(self, recipe: Recipe, method: Method) -> Coarse:
        """Sum the raster as coarsely as ``method`` allows."""
        factors, sums = self._sums(recipe, method)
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
        held = sums.grid[0] > 0
        box = bounding_slices(held)
        if max(factors) > 1 and 8 * held[box].size < held.size:
            # The data fill a corner of the raster, which deserves finer cells.
            pairs = zip(box, factors, strict=True)
            self.window = self.window.crop(
                tuple(slice(f * at.start, f * at.stop) for at, f in pairs)
            )
            return self.coarsen(recipe, method)

        cells = self.window.layout
        axes = tuple(axis.coarsen(each) for axis, each in zip(cells.axes, factors, strict=True))
        mask = None if cells.polygon is None and cells.mask is None else sums.inside
        sites = replace(cells, axes=axes, polygon=None, mask=mask).place(held.reshape(-1)).sites
        weights = sums.grid[0][held]
        values = (sums.grid[1:, held] / weights).T
        even = weights.min() == weights.max()
        sample = Sample(sites, values, None if even else weights / weights.max())

        means = sample.shares @ values
        centring = np.column_stack([-means, np.eye(len(means))]) / weights.sum()
        effects = recipe.form.gradient(means) @ centring
        variances = np.einsum("ij,jk,ik->i", effects, sums.products, effects)
        ordinary = np.sqrt(np.maximum(variances, 0) * self.n / (self.n - 1))
        statistic = Summed(recipe.statistic, recipe.form, sums.scales, recipe.denominators)
        return Coarse(sample, statistic, cells, factors, ordinary)

    def _sums(self, recipe: Recipe, method: Method) -> tuple[tuple[int, ...], Sums]:
        cells = self.window.layout
        factors = coarse_factors(cells, method, recipe.width)
        task = partial(_chunk_sums, recipe, factors, self.by_area)
        parts = self.window.map_chunks(task, self.run)
        total = Sums.empty(tuple(slice(0, size) for size in cells.shape), factors, recipe)
        while parts:
            total.add(parts.pop())
        return factors, total


def _chunk_sums(
    recipe: Recipe, factors: tuple[int, ...], by_area: bool, chunk: Window, box: Box
) -> Sums:
    sums = Sums.empty(box, factors, recipe)
    for strip in strips(chunk, by_area):
        # Where each coarse cell begins within the strip, and which coarse cells those are.
        starts, target = [], []
        for own, whole, coarse, factor in zip(strip.box, box, sums.box, factors, strict=True):
            first, stop = whole.start + own.start, whole.start + own.stop
            starts.append(np.maximum(np.arange(-(first % factor), stop - first, factor), 0))
            begin = first // factor - coarse.start
            target.append(slice(begin, begin + len(starts[-1])))
        _add_strip(sums, recipe, strip, starts, tuple(target))
    return sums


def _add_strip(sums: Sums, recipe: Recipe, strip: Strip, starts: list[Array], target: Box) -> None:
    def summed(values: Array) -> Array:
        values = values.reshape(strip.shape)
        for place in reversed(range(values.ndim)):
            values = np.add.reduceat(values, starts[strip.order[place]], place, float)
        return values.transpose(np.argsort(strip.order))

    size, table, weights = int(np.prod(strip.shape)), strip.table, strip.weights
    sums.n += size if strip.valid is None else int(np.count_nonzero(strip.valid))
    sums.n_inside += size if strip.inside is None else int(np.count_nonzero(strip.inside))
    sums.inside[target] |= True if strip.inside is None else summed(strip.inside) > 0
    if strip.valid is not None:
        if not strip.valid.any():
            return
        table = {name: np.where(strip.valid, table[name], recipe.filler[name]) for name in table}
        weights = (
            strip.valid.astype(float) if weights is None else np.where(strip.valid, weights, 0)
        )

    values = recipe.encode(table)
    if any(scale.name != REAL.name for scale in sums.scales):
        sums.narrow(recipe.statistic.scales(_unplaced(values)))
    with np.errstate(invalid="ignore", over="ignore"):
        terms = np.ascontiguousarray(recipe.form.terms(values).T)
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
            sums.grid[0][target] += np.prod(np.broadcast_arrays(*np.ix_(*lengths)), axis=0)
            products[0] = size, *cells.reshape(len(cells), -1).sum(axis=1)
        else:
            sums.grid[0][target] += summed(weights)
            products[0] = np.einsum("i,i", weights, weights), *np.einsum("ij,j", terms, weights)
        products[:, 0] = products[0]
        sums.grid[1:, *target] += cells
        sums.products += products
    if not np.isfinite(products).all():
        for name, column in {**table, WEIGHTS: weights}.items():
            if column is not None and (count := int(np.isinf(column).sum())):
                sums.infinite[name] = sums.infinite.get(name, 0) + count
