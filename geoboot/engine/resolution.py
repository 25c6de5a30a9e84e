"""How many cells of a large raster may be summed into one, for a given method."""

from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.core.units import Units
from geoboot.geometry.cells import coarsening
from geoboot.ingest.raster.grid import Grid
from geoboot.methods.base import Method

#: The most numbers that the sums of a raster may hold.
MOST_SUMS = 2**25
#: A cube whose dates may share shocks keeps up to so many steps in time, and cells on its map.
MOST_DATES, MOST_PLACES = 128, 2**12
#: A kernel or a shaped window spanning this many coarse cells is within 1% of the exact one.
CELLS_PER_KERNEL = 16


def coarse_factors(cells: Grid, method: Method, width: int) -> tuple[int, ...]:
    """The cells to sum along each axis, when each coarse cell holds ``width`` sums.

    They depend on the grid and the method alone, so chunks and workers change nothing.
    """
    resolution = method.raster_resolution()
    assert resolution is not None
    size = resolution.size
    most = MOST_SUMS // (width + 1)
    if method.allows_shocks and (at := cells.time_axis) is not None:
        count = cells.shape[at]
        on_map = coarsening(
            cells.shape[:at] + cells.shape[at + 1 :], min(most // MOST_DATES, MOST_PLACES)
        )
        return (*on_map[:at], -(-count // MOST_DATES), *on_map[at:])
    usual = coarsening(cells.shape, min(most, resolution.most_cells))
    if size is None:
        return usual
    least = coarsening(cells.shape, most)
    sides = _in_cells(cells, size, "size")
    whole = np.maximum(np.rint(sides), 1).astype(int)
    if (step := resolution.step) is not None:
        whole = np.gcd(whole, np.maximum(np.rint(_in_cells(cells, step, "step")), 1).astype(int))
    wanted = np.minimum(usual, sides // CELLS_PER_KERNEL) if resolution.shaped else usual
    wanted = np.maximum(wanted, least).astype(int)
    if not resolution.tiled and np.all(sides >= least):
        return tuple(map(int, wanted))
    if np.any(whole < least):
        raise GeobootError(
            f"size={size!r} is too fine for a raster of {cells.size:,} cells, which is summed "
            f"over at least {' x '.join(map(str, least))} cells to fit in memory. Give a size (and "
            f"step) of '{max(least)} cells' or more, or divide the raster with by=."
        )
    return tuple(_divisor(*each) for each in zip(whole, wanted, least, strict=True))


def coarseness_diagnostics(
    cells: Grid, method: Method, factors: tuple[int, ...]
) -> tuple[str, ...]:
    """A warning if memory forced cells that are coarse beside the method's kernel."""
    resolution = method.raster_resolution()
    if resolution is None or not resolution.shaped or (size := resolution.size) is None:
        return ()
    spans = _in_cells(cells, size, "size") / factors
    if np.all((spans >= CELLS_PER_KERNEL - 0.5) | np.equal(factors, 1)):
        return ()
    return (
        Diagnostic(
            "coarse_sums",
            f"The raster was summed over {' x '.join(map(str, factors))} cells to fit in memory, "
            f"which is coarse beside size={size!r}: the standard error may be a few percent off. "
            f"Use a size of '{CELLS_PER_KERNEL * max(factors)} cells' or more.",
        ),
    )


def _in_cells(cells: Grid, size: Any, argument: str) -> Array:
    stretch, meanings = cells.metric()
    steps = stretch * [np.ptp(axis.edges()) / len(axis) for axis in cells.axes]
    return Units(meanings).lengths(size, argument) / steps * (1 + 1e-9)


def _divisor(side: int, wanted: int, least: int) -> int:
    """The divisor of ``side`` nearest below ``wanted``, or else above."""
    order = [*range(wanted, least - 1, -1), *range(wanted + 1, side + 1)]
    return int(next(each for each in order if side % each == 0))
