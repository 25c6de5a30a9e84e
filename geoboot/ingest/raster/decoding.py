"""Whether an array's packing attributes still hold, and what to tell the user of it.

xarray keeps attributes through arithmetic but drops ``encoding``. An array that has its reader's
encoding is therefore decoded in silence. For any other, its values show what is most likely right,
and a warning says what was done.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.ingest.raster.packing import (
    EVERYTHING,
    FILL_KEYS,
    PACKING_KEYS,
    RANGE_KEYS,
    SCALE_KEYS,
    Packing,
    band_scaling,
    declared_packing,
    numbers,
    stored_dtype,
    without_scaling,
)
from geoboot.ingest.raster.probe import (
    WHOLE_CELLS,
    all_whole,
    look_like_codes,
    looks_packed,
    some_values,
    stray_value,
)

#: Scales that are this large a power of ten more often divide, as in MODIS, than multiply.
_DOUBTFUL_SCALES = (1e3, 1e4, 1e5)

Attributes = Mapping[Hashable, Any]
#: Gives some of an array's stored numbers, which are read only when they are first needed.
Probe = Callable[[], Array]


@dataclass(frozen=True, eq=False)
class Decoded:
    """An array with the packing that is still to be applied to it.

    ``applied`` lists the attributes that are heeded, for the summary.
    """

    array: xr.DataArray
    packing: Packing = Packing()  # noqa: RUF009
    applied: str = ""
    warnings: tuple[str, ...] = ()


def decoded(
    array: xr.DataArray, name: Hashable, decode: bool | None, dataset: xr.Dataset | None = None
) -> Decoded:
    """Decide how ``array``, which may be a variable of ``dataset``, is to be read."""
    if decode is False or array.dtype.kind not in "iuf":
        return Decoded(array)
    attrs, band = _attributes(array, dataset)
    declared = packing = declared_packing(array, attrs)
    banded = max(len(numbers(attrs, key)) for key in SCALE_KEYS) > 1
    scaling = band_scaling(array, attrs, band) if banded else None
    if scaling is not None:
        first = (float(each.values.flat[0]) for each in scaling)
        declared = packing = replace(declared, scale=next(first), offset=next(first))
    rescales = declared.rescales or banded
    probe = cache(lambda: some_values(array))
    doubts: list[str] = []
    if decode is None:
        if not _as_read(array, rescales, probe):
            packing, rescales, doubts = _for_derived(packing, rescales, array, attrs, probe)
        if doubt := _doubt_of_range(packing, array, attrs, lambda: declared.signed(probe())):
            packing, doubts = replace(packing, valid=EVERYTHING), [*doubts, doubt]
        if rescales and not banded:
            packing, of_scale = _with_sound_scale(packing, attrs)
            doubts += of_scale
    heeded = FILL_KEYS * bool(packing.fills) + RANGE_KEYS * (packing.valid != EVERYTHING)
    heeded += ("_Unsigned",) * (packing.stored_as is not None) + SCALE_KEYS * rescales
    applied = _listed(attrs, heeded) + (
        " (as a divisor)" if 0 < packing.scale < 1 < declared.scale else ""
    )
    fix = (
        "Give decode=True to apply all its packing and nodata attributes, or decode=False for none."
    )
    warnings = tuple(Diagnostic("decoding_guessed", f"{name!r} {each} {fix}") for each in doubts)
    if not (banded and rescales):
        return Decoded(array, packing, applied, warnings)
    if scaling is None:
        raise GeobootError(
            f"The bands of {name!r} have different scales, but not their numbers. Open the file "
            "with rioxarray.open_rasterio(..., mask_and_scale=True), or give decode=False."
        )
    masked = without_scaling(packing).as_floats
    values = xr.apply_ufunc(masked, array.variable, dask="parallelized", output_dtypes=[float])
    scaled = values * scaling[0].variable + scaling[1].variable
    return Decoded(array.copy(data=scaled.data), Packing(), applied, warnings)


def _attributes(array: xr.DataArray, dataset: xr.Dataset | None) -> tuple[dict[Hashable, Any], Any]:
    """The array's attributes, and its band or bands. ``to_dataset("band")`` moves both away."""
    own = {*array.attrs, *array.encoding}.intersection(PACKING_KEYS)
    if dataset is None or own or array.name not in dataset.data_vars:
        return array.attrs, array.coords.get("band")
    shared = {key: dataset.attrs[key] for key in PACKING_KEYS if key in dataset.attrs}
    return array.attrs | shared, array.coords.get("band", array.name)


def _listed(attrs: Attributes, keys: tuple[str, ...]) -> str:
    """Those of the attributes that do something, as in a call."""
    texts = []
    for key in keys:
        idle = [1] if key.startswith("scale") else [0] if "offset" in key else []
        if key == "_Unsigned":
            texts.append(f"{key}={attrs[key]}")
        elif (found := numbers(attrs, key)) and found != idle:
            shown = ", ".join(
                f"{each:.7g}" if isinstance(each, float) else str(each) for each in found
            )
            texts.append(f"{key}={shown}" if len(found) == 1 else f"{key}=({shown})")
    return ", ".join(texts)


def _as_read(array: xr.DataArray, rescales: bool, probe: Probe) -> bool:
    """Whether the array is still as its reader gave it, or a selection from that."""
    stored = stored_dtype(array)
    if stored is None:
        return False
    converted = array.encoding.keys() & {"_Unsigned", *SCALE_KEYS}
    if converted or array.dtype.newbyteorder("=") == stored:
        return True
    # A reader that masks makes floats. Arithmetic in place keeps encoding, but leaves fractions.
    masked = array.dtype.kind == "f" and "dtype" in array.encoding
    return masked and (not rescales or stored.kind == "f" or all_whole(probe()))


def _for_derived(
    declared: Packing, rescales: bool, array: xr.DataArray, attrs: Attributes, probe: Probe
) -> tuple[Packing, bool, list[str]]:
    """The steps that most likely still hold, whether the scale is among them, and why."""
    fills, scaling = _listed(attrs, FILL_KEYS), _listed(attrs, SCALE_KEYS)
    if not (fills or rescales or declared.stored_as or declared.valid != EVERYTHING):
        return declared, rescales, []
    values, packing, said = declared.signed(probe()), declared, []
    filled = declared.filled(values)
    stray = stray_value(values[~filled]) if fills else None
    data = values[~filled] if stray is None else values[~filled & (values != stray)]
    indicator = len(values) > 0 and bool(np.all((values == 0) | (values == 1)))
    unpacked = rescales and (indicator or not looks_packed(data, declared))

    if unpacked:
        packing = without_scaling(packing)
        said.append(f"its values do not look packed, so {scaling} was not applied")
    elif rescales:
        said.append(f"its values look packed, so {scaling} was applied")

    if indicator and filled.any():
        packing = replace(packing, fills=())
        said.append(f"it holds only zeros and ones, so {fills} was not taken for nodata")
    elif fills and (filled.any() or _may_hold_fills(array, packing)):
        said.append(f"cells that equal {fills} were left out")

    if stray is not None and not declared.invalid(stray):
        ends = np.array(declared.fills, float)[:, 0] * declared.scale + declared.offset
        if unpacked and np.isclose(ends, stray, rtol=1e-6).any():
            packing = replace(packing, fills=(*packing.fills, (stray, stray)))
            said.append(f"cells of {stray:g}, which is {fills} unpacked, were left out")
        else:
            said.append(
                f"many cells hold {stray:g}, far from the rest, as if arithmetic had changed "
                f"{fills}; they were kept, so mask them before the arithmetic"
            )

    if packing.stored_as is not None and (unpacked or not all_whole(data)):
        packing = replace(packing, stored_as=None)
    elif packing.stored_as is not None and np.any(values != probe()):
        said.append(f"{_listed(attrs, ('_Unsigned',))} was applied")

    beyond = packing.invalid(data)
    if 0 < 2 * beyond.sum() <= len(data):
        codes = look_like_codes(data[beyond], data[~beyond])
        packing = packing if codes else replace(packing, valid=EVERYTHING)
        verdict = "left out" if codes else "kept, since they do not look like codes"
        said.append(f"cells outside {_listed(attrs, RANGE_KEYS)} were {verdict}")

    doubt = f"is not as a reader gave it, so its attributes may be out of date: {'; '.join(said)}."
    return packing, rescales and not unpacked, [doubt] if said else []


def _may_hold_fills(array: xr.DataArray, packing: Packing) -> bool:
    """Whether the cells that were not looked at hold nodata. A Dask array is not read to see."""
    if array.size <= WHOLE_CELLS:
        return False
    return array.chunks is not None or bool(packing.filled(packing.signed(array.values)).any())


def _doubt_of_range(
    packing: Packing, array: xr.DataArray, attrs: Attributes, probe: Probe
) -> str | None:
    """Why not to heed a valid range that is in unpacked units, or of the wrong sign."""
    if packing.valid == EVERYTHING:
        return None
    stored_numbers = probe()
    data = stored_numbers[~packing.filled(stored_numbers)]
    dropped = np.mean(packing.invalid(data)) if len(data) else 0
    # CF gives the range the stored type. With that of the unpacked values, it is in their units.
    stored = stored_dtype(array) or array.dtype
    floats = all(np.asarray(attrs[key]).dtype.kind == "f" for key in RANGE_KEYS if key in attrs)
    scaled = packing.rescales or bool(array.encoding.keys() & SCALE_KEYS)
    unpacked = Packing(valid=declared_packing(xr.DataArray(0.0), attrs).valid)
    fits_unpacked = not unpacked.invalid(data * packing.scale + packing.offset).any()
    in_other_units = floats and stored.kind != "f" and scaled and fits_unpacked
    if dropped <= (0 if in_other_units else 0.5):
        return None
    return (
        f"has {_listed(attrs, RANGE_KEYS)}, which would leave out {dropped:.0%} of its cells. That "
        "range is probably in other units or of another sign, so they were kept."
    )


def _with_sound_scale(packing: Packing, attrs: Attributes) -> tuple[Packing, list[str]]:
    """With the scale inverted for MODIS land products that divide by it, against CF."""
    modis = "calibrated_nt" in attrs or "scale_factor_err" in attrs
    index = str(attrs.get("units", "")).lower() in ("ndvi", "evi", "evi2", "reflectance")
    if packing.scale > 1 and (modis or index):
        inverted = replace(packing, scale=1 / packing.scale, offset=-packing.offset / packing.scale)
        return inverted, [
            f"has scale_factor={packing.scale:g} and looks like a MODIS product, so it was divided "
            "by that, where the CF conventions multiply."
        ]
    if packing.scale in _DOUBTFUL_SCALES:
        return packing, [
            f"was multiplied by scale_factor={packing.scale:g}, as the CF conventions say, but "
            "some satellite products mean so large a factor to divide."
        ]
    return packing, []
