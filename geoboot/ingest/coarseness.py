"""How many cells of a large raster may be summed into one, for a given method."""

from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.units import Units, is_rule
from geoboot.geometry.cells import COARSE_LATTICE, LARGE_LATTICE, coarsening
from geoboot.ingest.cells import Cells
from geoboot.methods.base import Method

#: A raster of more cells than this is summed: for the default method, and for one with a size.
LARGE = {"default": LARGE_LATTICE, "sized": 2**22}
#: It is summed into at most this many cells, unless a given size calls for more.
COARSE = {"default": COARSE_LATTICE, "sized": 2**20}
#: The most numbers that the sums of a raster may hold.
MOST_SUMS = 2**25
#: A kernel or a shaped window spanning this many coarse cells is within 1% of the exact one.
CELLS_PER_KERNEL = 16


def takes_sums(method: Method) -> bool:
    """Whether a method, with its options, can do without the single cells."""
    by_cell = (
        getattr(method, "gaps", None) == "complete" or getattr(method, "anchor", "") == "sites"
    )
    return method._takes_sums and not by_cell


def is_large(cells: Any, method: Method) -> bool:
    """Whether a layout has so many cells that it is summed rather than read."""
    return isinstance(cells, Cells) and cells.size > LARGE[_kind(method)]


def _kind(method: Method) -> str:
    return "sized" if hasattr(method, "size") else "default"


def coarse_factors(cells: Cells, method: Method, width: int) -> tuple[int, ...]:
    """The cells to sum along each axis, when each coarse cell holds ``width`` sums.

    They depend on the grid and the method alone, so chunks and workers change nothing.
    """
    size = getattr(method, "size", None)
    most = MOST_SUMS // (width + 1)
    usual = coarsening(cells.shape, min(most, COARSE[_kind(method)]))
    if size is None or is_rule(size):
        return usual
    least = coarsening(cells.shape, most)
    sides = _in_cells(cells, size, "size")
    whole = np.maximum(np.rint(sides), 1).astype(int)
    if (step := getattr(method, "step", None)) is not None:
        whole = np.gcd(whole, np.maximum(np.rint(_in_cells(cells, step, "step")), 1).astype(int))
    wanted = np.minimum(usual, sides // CELLS_PER_KERNEL) if _shaped(method) else usual
    wanted = np.maximum(wanted, least).astype(int)
    if hasattr(method, "kernel") and np.all(sides >= least):
        return tuple(map(int, wanted))
    if np.any(whole < least):
        raise GeobootError(
            f"size={size!r} is too fine for a raster of {cells.size:,} cells, which is summed "
            f"over at least {' x '.join(map(str, least))} cells to fit in memory. Give a size (and "
            f"step) of '{max(least)} cells' or more, or divide the raster with by=."
        )
    return tuple(_divisor(*each) for each in zip(whole, wanted, least, strict=True))


def coarseness_warnings(cells: Cells, method: Method, factors: tuple[int, ...]) -> tuple[str, ...]:
    """A warning if memory forced cells that are coarse beside the method's kernel."""
    size = getattr(method, "size", "auto")
    if is_rule(size) or not _shaped(method):
        return ()
    spans = _in_cells(cells, size, "size") / factors
    if np.all((spans >= CELLS_PER_KERNEL - 0.5) | np.equal(factors, 1)):
        return ()
    return (
        f"The raster was summed over {' x '.join(map(str, factors))} cells to fit in memory, which "
        f"is coarse beside size={size!r}: the standard error may be a few percent off. Use a size "
        f"of '{CELLS_PER_KERNEL * max(factors)} cells' or more.",
    )


def _shaped(method: Method) -> bool:
    """Plain blocks are exact on any cells that divide them; kernels and templates are not."""
    return (
        hasattr(method, "kernel") or hasattr(method, "shape") or bool(getattr(method, "taper", 0))
    )


def _in_cells(cells: Cells, size: Any, argument: str) -> Array:
    stretch, meanings = cells.metric()
    steps = stretch * [np.ptp(axis.edges()) / len(axis) for axis in cells.axes]
    return Units(meanings).lengths(size, argument) / steps * (1 + 1e-9)


def _divisor(side: int, wanted: int, least: int) -> int:
    """The divisor of ``side`` nearest below ``wanted``, or else above."""
    order = [*range(wanted, least - 1, -1), *range(wanted + 1, side + 1)]
    return int(next(each for each in order if side % each == 0))
