"""Packing and nodata: what an array's attributes say its stored numbers stand for.

The rules are those of the CF conventions (sections 2.5.1 and 8.1), as netCDF4-python applies them.
"""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.ingest.columns import Column, Need, read_column

FILL_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")
SCALE_KEYS = ("scale_factor", "add_offset", "scales", "offsets")
RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
PACKING_KEYS = (*FILL_KEYS, *SCALE_KEYS, *RANGE_KEYS, "_Unsigned")

#: What netCDF leaves in cells that were never written, unless a variable has a ``_FillValue``.
#: Bytes have none here: its guide tells readers to take all 256 values as data.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
}
_DEFAULT_FLOAT_FILL = 9.969209968386869e36
#: A nodata value above this size is a float's limit, which files often give to two digits.
_HUGE = 1e30
#: A number in an attribute's text, perhaps with a suffix for its type as in CDL.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|nan)(?:u?[bsl]l?|[fd])?")

Span = tuple[Any, Any]
EVERYTHING: Span = (-math.inf, math.inf)


@dataclass(frozen=True)
class Packing:
    """How stored numbers become values. Its steps come in the order of the attributes below.

    Attributes
    ----------
    stored_as
        An integer type, if the numbers were written with the other signedness.
    fills
        Closed spans of stored numbers that mark missing cells.
    valid
        The closed span outside which cells are missing too.
    """

    stored_as: np.dtype[Any] | None = None
    fills: tuple[Span, ...] = ()
    valid: Span = EVERYTHING
    scale: float = 1.0
    offset: float = 0.0

    @property
    def rescales(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def signed(self, raw: Array) -> Array:
        """The stored numbers with their true signedness."""
        if self.stored_as is None:
            return raw
        if raw.dtype.kind != "f":
            return raw.astype(self.stored_as)
        limits = np.iinfo(self.stored_as)
        return (raw.astype(float) - limits.min) % 2.0**limits.bits + limits.min

    def filled(self, stored: Array) -> Array:
        """Which of the ``signed`` numbers are nodata."""
        found = np.zeros(stored.shape, bool)
        for low, high in self.fills:
            found |= stored == low if low == high else (stored >= low) & (stored <= high)
        return found

    def invalid(self, stored: Array) -> Array:
        """Which of the ``signed`` numbers are outside the valid range."""
        return (stored < self.valid[0]) | (stored > self.valid[1])

    def decode(self, raw: Array, name: Hashable, need: Need) -> Column:
        """A flat array of stored numbers, as the values that they stand for."""
        column = read_column(self.signed(raw), name, "either" if need == "as is" else need)
        values, missing = column.values, column.missing
        if self.fills or self.valid != EVERYTHING:
            dropped = self.filled(values)
            if self.valid != EVERYTHING:
                dropped |= self.invalid(values)
            if dropped.any():
                missing = dropped if missing is None else missing | dropped
        if self.rescales:
            values = values.astype(float) * self.scale + self.offset
        return Column(values, missing)

    def as_floats(self, raw: Array) -> Array:
        """An array of any shape, decoded, with NaN where it is missing."""
        column = self.decode(raw.reshape(-1), None, "number")
        missing = False if column.missing is None else column.missing
        return np.where(missing, np.nan, column.values.astype(float)).reshape(raw.shape)


def numbers(attrs: Mapping[Hashable, Any], key: str) -> list[Any]:
    """An attribute's numbers, whether it is one, an array or text. Whole ones keep every digit."""
    found = []
    for each in np.ravel(np.array(attrs.get(key, ()), object)).tolist():
        if isinstance(each, bytes | str):
            text = each.decode(errors="replace") if isinstance(each, bytes) else each
            for word in re.findall(r"[^\s,;()\[\]]+", text.lower()):
                if match := _NUMBER.fullmatch(word):
                    found.append(
                        int(match[1]) if match[1].lstrip("-+").isdigit() else float(match[1])
                    )
                elif word not in ("none", "null", "na", "n/a"):
                    raise GeobootError(
                        f"The attribute {key}={text!r} is not a number. Correct or remove it, or "
                        "give decode=False to take the values as they are."
                    )
        elif each is not None:
            found.append(each.item() if isinstance(each, np.generic) else each)
    return [each for each in found if each == each]


def stored_dtype(array: xr.DataArray) -> np.dtype[Any] | None:
    """The type of the numbers in the file, if the array still has its reader's record of it."""
    name = array.encoding.get("dtype", array.encoding.get("rasterio_dtype"))
    try:
        return None if name is None else np.dtype(name).newbyteorder("=")
    except TypeError:  # rasterio has complex types that NumPy lacks.
        return None


def declared_packing(array: xr.DataArray, attrs: Mapping[Hashable, Any]) -> Packing:
    """The steps that ``attrs`` ask for and that the reader has not taken.

    xarray moves the attributes that it applies into ``encoding``. It leaves the valid range and
    netCDF's default fill alone, so those are carried into the units that the array has now.
    """
    encoding, stored = array.encoding, stored_dtype(array)
    true_type = _true_type(array, attrs)
    done = Packing(None, (), EVERYTHING, *_scaling(encoding))
    signedness = Packing(true_type or _true_type(array, encoding))

    def signed(number: Any) -> Any:
        whole = isinstance(number, int) or number.is_integer()
        if signedness.stored_as is None or not whole:
            return number
        limits = np.iinfo(signedness.stored_as)
        return (int(number) - int(limits.min)) % 2**limits.bits + int(limits.min)

    fills = [signed(each) for key in FILL_KEYS for each in numbers(attrs, key)]
    spans = [_span(each, array.dtype) for each in dict.fromkeys(fills)]
    if "_FillValue" not in attrs and not numbers(encoding, "_FillValue"):
        in_netcdf = "zlib" in encoding or str(encoding.get("source", "")).endswith(".nc")
        if stored is not None and stored.str[1:] in _DEFAULT_FILLS:
            default = _DEFAULT_FILLS[stored.str[1:]]
            if in_netcdf and "rasterio_dtype" not in encoding and signedness.stored_as is None:
                spans.append(_carried((default, default), done, array.dtype))
        elif array.dtype.kind == "f":
            spans.append(_span(_DEFAULT_FLOAT_FILL * done.scale, array.dtype))
    ends = numbers(attrs, "valid_range")
    if len(ends) != 2:
        lows, highs = numbers(attrs, "valid_min"), numbers(attrs, "valid_max")
        ends = [max(lows, default=-math.inf), min(highs, default=math.inf)]
    valid = _carried((signed(ends[0]), signed(ends[1])), done, array.dtype)
    return Packing(true_type, tuple(spans), valid, *_scaling(attrs))


def _scaling(attrs: Mapping[Hashable, Any]) -> tuple[float, float]:
    """The scale and the offset; those of the first band, if the bands differ."""
    scales = numbers(attrs, "scales") or numbers(attrs, "scale_factor") or [1]
    offsets = numbers(attrs, "offsets") or numbers(attrs, "add_offset") or [0]
    return float(scales[0]), float(offsets[0])


def _true_type(array: xr.DataArray, attrs: Mapping[Hashable, Any]) -> np.dtype[Any] | None:
    """The integer type that ``_Unsigned`` says the stored numbers have, if it is not theirs."""
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned", "")).lower())
    # A float was an integer once, and its attributes may still have that type.
    written = [np.asarray(attrs.get(key)).dtype for key in (*FILL_KEYS, *RANGE_KEYS)]
    types = [stored_dtype(array), array.dtype, *written]
    first = next((each for each in types if each is not None and each.kind in "iu"), None)
    if kind is None or first is None or first.kind == kind:
        return None
    return np.dtype(f"{kind}{first.itemsize}")


def _span(fill: Any, dtype: np.dtype[Any]) -> Span:
    """The stored numbers that a nodata value stands for, which rounding may have moved."""
    if dtype.kind != "f":
        whole = int(fill) if math.isfinite(fill) and fill == int(fill) else fill
        return whole, whole
    largest = float(np.finfo(dtype).max)
    if _HUGE < abs(fill) < math.inf:
        low, high = sorted(np.clip([0.99 * fill, 1.01 * fill], -largest, largest).tolist())
        return low, high
    with np.errstate(over="ignore"):
        rounded = float(np.float32(fill) if dtype.itemsize > 4 else dtype.type(fill))
    if dtype.itemsize <= 4:
        return rounded, rounded
    return min(fill, rounded), max(fill, rounded)  # It may have been a float32 once.


def _carried(span: Span, done: Packing, dtype: np.dtype[Any]) -> Span:
    """A span of stored numbers, as the values that the reader has made of them."""
    if span == EVERYTHING:
        return span
    if not done.rescales:
        with np.errstate(over="ignore"):
            low, high = (float(dtype.type(each)) if dtype.kind == "f" else each for each in span)
        return low, high
    # Under half a step, which the rounding of the reader's arithmetic cannot cross.
    low, high = (
        (span[0] - 0.4) * done.scale + done.offset,
        (span[1] + 0.4) * done.scale + done.offset,
    )
    return (low, high) if done.scale > 0 else (high, low)


def band_scaling(
    array: xr.DataArray, attrs: Mapping[Hashable, Any], band: Any
) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The scales and offsets at ``band``, where rioxarray lists one for each band from 1.

    None if the bands do not differ, or if their numbers are not known.
    """
    scale, offset = _scaling(attrs)
    listed = numbers(attrs, "scales") or [scale], numbers(attrs, "offsets") or [offset]
    scales, offsets = np.broadcast_arrays(*listed)
    band = xr.DataArray(band)
    if band.dtype.kind not in "iu" or not np.isin(band, np.arange(1, len(scales) + 1)).all():
        return None
    return band.copy(data=scales[band.values - 1]), band.copy(data=offsets[band.values - 1])


def without_scaling(packing: Packing) -> Packing:
    """The same steps, up to the scale and the offset."""
    return replace(packing, scale=1.0, offset=0.0)
