"""A large raster, summed chunk by chunk into coarse cells that fit in memory."""

from contextlib import suppress
from functools import partial

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution, TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import check_enough
from geoboot.engine.pilot import Pilot, middle_rows, surveyed_rows
from geoboot.engine.resolution import coarse_factors
from geoboot.engine.specification import BoundStatistic, Specification
from geoboot.engine.sums import Encoding, Sums
from geoboot.geometry.cells import coarse_fill
from geoboot.geometry.windows import bounding_slices
from geoboot.ingest.raster.windows import Box, Strip, Window, strips
from geoboot.methods.base import Method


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
        if (encoding := Encoding.of(specification, pilot)) is None:
            return False
        self._encoding = encoding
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
        return self._encoding.bound(sums, sample)

    def _read(self, factors: tuple[int, ...]) -> Sums:
        task = partial(_chunk_sums, self._encoding, factors, self._by_area)
        chunks = self.window.map_chunks(task, self._run)
        whole = tuple(slice(0, size) for size in self.window.layout.shape)
        sums = _no_sums(whole, factors, self._encoding)
        while chunks:
            sums.add(chunks.pop())
        sums.check()
        if not self.n:
            self.n, self.n_missing = sums.n, sums.n_inside - sums.n
        check_enough(self.n, "sites with data")
        return sums


def _no_sums(box: Box, factors: tuple[int, ...], encoding: Encoding) -> Sums:
    coarse = tuple(
        slice(each.start // factor, -(-each.stop // factor))
        for each, factor in zip(box, factors, strict=True)
    )
    return Sums.empty(coarse, [each.stop - each.start for each in coarse], encoding)


def _chunk_sums(
    encoding: Encoding, factors: tuple[int, ...], by_area: bool, chunk: Window, box: Box
) -> Sums:
    sums = _no_sums(box, factors, encoding)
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
    lengths = [
        np.diff(each, append=at.stop - at.start) for each, at in zip(starts, strip.box, strict=True)
    ]
    counts = np.prod(np.broadcast_arrays(*np.ix_(*lengths)), axis=0)
    sums.add_rows(encoding, table, weights, summed, counts, target)
