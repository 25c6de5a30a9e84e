"""Names and labels that netCDF and GeoPackage files can hold."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from geoboot.core.arrays import Array


def unused(name: Hashable, taken: set[str]) -> Hashable:
    """The name, with the prefix ``zone_`` while it is among the lowercase ``taken``; then taken."""
    while str(name).lower() in taken:
        name = f"zone_{name}"
    taken.add(str(name).lower())
    return name


def fids_are_valid(table: pd.DataFrame) -> bool:
    """Whether what the table calls "fid" can number a GeoPackage's features."""
    labels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    labels += [pd.Index(column) for name, column in table.items() if str(name).lower() == "fid"]
    fids = [each for each in labels if str(each.name).lower() == "fid"]
    return all(each.dtype.kind in "iu" and each.is_unique for each in fids)


def storable(like: xr.DataArray, values: dict[str, Array], attrs: dict[str, Any]) -> xr.Dataset:
    """A Dataset of arrays shaped as ``like`` is, with coordinates that netCDF can hold."""
    stacked = [dim for dim in like.dims if isinstance(like.indexes.get(dim), pd.MultiIndex)]
    like, taken = like.reset_index(stacked), set(values)
    names: dict[Hashable, str] = {}
    for name in dict.fromkeys([*like.dims, *like.coords]):
        names[name] = str(unused(re.sub(r"^\W|[/\x00-\x1f]|\s+$", "_", str(name)) or "zone", taken))
    coordinates = {names[name]: _plain(each, names) for name, each in like.coords.variables.items()}
    dims = [names[dim] for dim in like.dims]
    encoding = {}
    if "crs" in like.attrs:
        coordinates["spatial_ref"] = xr.Variable((), 0, pyproj.CRS(like.attrs["crs"]).to_cf())
        encoding = {"grid_mapping": "spatial_ref"}
    return xr.Dataset(
        {name: xr.Variable(dims, each, None, dict(encoding)) for name, each in values.items()},
        coordinates,
        attrs,
    )


def _plain(variable: xr.Variable, names: dict[Hashable, str]) -> xr.Variable:
    """Numbers, dates or text. Dates with a time zone become UTC."""
    values, attrs = np.asarray(variable.values), dict(variable.attrs)
    if values.dtype.kind == "O" and values.size:
        index = xr.IndexVariable("row", pd.Index(list(values.flat), tupleize_cols=False)).to_index()
        if isinstance(index, pd.DatetimeIndex):
            in_utc = index if index.tz is None else index.tz_convert(None)
            values = in_utc.to_numpy().reshape(values.shape)
        elif not isinstance(index, xr.CFTimeIndex):
            plain = index.dtype.kind in "biuf"
            values = np.array(list(index if plain else map(str, values.flat))).reshape(values.shape)
    attrs = {
        key: str(each) if isinstance(each, pyproj.CRS) else each
        for key, each in attrs.items()
        if key != "bounds"
    }
    return xr.Variable([names[dim] for dim in variable.dims], values, attrs)
