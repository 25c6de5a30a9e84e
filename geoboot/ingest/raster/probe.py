"""What a look at an array's values shows of whether they are packed, and of nodata among them."""

import math
from typing import Any

import numpy as np
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.ingest.raster.packing import Packing

#: An array of up to this many cells is looked at whole, and a larger one in a few windows.
WHOLE_CELLS, _WINDOW_CELLS, _WINDOWS = 2**20, 2**14, 5
#: Packed numbers are seldom larger than 16 bits hold, and typically of about the second size.
_LARGEST_PACKED, _TYPICAL_PACKED = 2**16, 500
#: Values are codes, not measurements, if they have no more kinds than this.
_MOST_CODES = 16


def some_values(array: xr.DataArray) -> Array:
    """The stored numbers other than NaN: all of them, or those of windows along the diagonal."""
    variable = array.variable
    pieces = [variable]
    if variable.size > WHOLE_CELLS:
        side = math.ceil(_WINDOW_CELLS ** (1 / sum(size > 1 for size in variable.shape)))
        places = np.arange(0.5, _WINDOWS) / _WINDOWS
        starts = np.maximum(np.outer(places, variable.shape).astype(int) - side // 2, 0)
        pieces = [variable[tuple(slice(at, at + side) for at in each)] for each in starts]
    values = np.concatenate([np.asarray(each.values).reshape(-1) for each in pieces])
    values = values[values == values]
    if len(pieces) > 1 and np.all(values == values[:1]):  # The windows missed the data.
        step = math.ceil((variable.size / WHOLE_CELLS) ** (1 / variable.ndim))
        values = np.asarray(variable[(slice(None, None, step),) * variable.ndim].values).reshape(-1)
    return values[values == values]


def all_whole(values: Array) -> bool:
    return values.dtype.kind != "f" or bool(np.all(values == np.round(values)))


def look_like_codes(beyond: Array, inside: Array) -> bool:
    """Whether the values beyond a valid range are codes, rather than the tail of those inside."""
    kinds, others = (np.unique(each).astype(float) for each in (beyond, inside))
    if len(kinds) > 2 and len(others) > 1:
        gap = np.maximum(others[0] - kinds, kinds - others[-1]).min()
        if gap <= 2 * np.median(np.diff(others)):
            return False
    return all_whole(kinds) or len(kinds) <= _MOST_CODES


def stray_value(values: Array) -> Any:
    """An extreme value that recurs far from all the others, if there is one."""
    for end in (values.min(), values.max()) if len(values) else ():
        others = values[values != end].astype(float)
        if len(others) > _MOST_CODES and len(values) - len(others) > 1:
            spread = np.ptp(others)
            if spread and np.abs(others - float(end)).min() > 2 * spread:
                return end
    return None


def looks_packed(values: Array, packing: Packing) -> bool:
    """Whether these are stored numbers, or averages of them, rather than unpacked values."""
    values = values[np.isfinite(values)]
    if len(inside := values[~packing.invalid(values)]):
        values = inside
    elif not all_whole(values):
        return False
    values = values.astype(float)
    if not len(values) or all_whole(values) or not packing.scale:
        return True
    some, scale = values[:: 1 + len(values) // 4096], abs(packing.scale)

    def in_steps_of(step: float) -> bool:
        counts = (np.unique(some) - some[0]) / step
        return len(counts) > _MOST_CODES and np.mean(np.abs(counts - counts.round()) < 0.02) > 0.9

    # An average of k stored numbers moves in steps of 1 / k, and an unpacked one in the scale's.
    if any(in_steps_of(1 / count) for count in range(2, 100) if 1 / count > 1.01 * scale):
        return True
    if (scale != 1 and in_steps_of(scale)) or _in_other_steps(values):
        return False
    if_packed, if_unpacked = np.abs(values).max(), np.abs(values - packing.offset).max() / scale
    in_bytes = any(end in (127, -127, -128, 255) for end, _ in packing.fills)
    largest, typical = (2**8, 2**5) if in_bytes else (_LARGEST_PACKED, _TYPICAL_PACKED)
    misfits = np.abs(np.log(np.array([if_packed, if_unpacked]) / typical + 1e-300))
    return bool(if_unpacked > largest or misfits[0] <= misfits[1])


def _in_other_steps(values: Array) -> bool:
    """Whether values move in even steps that no average gives, as after a change of unit."""
    gaps = np.diff(np.unique(values))
    if len(gaps) <= _MOST_CODES or gaps.min() < 20 * np.spacing(np.float32(np.abs(values).max())):
        return False
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    even = np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.1) > 0.9
    return bool(even and abs(1 / step - round(1 / step)) > 0.05)
