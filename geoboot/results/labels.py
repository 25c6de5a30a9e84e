"""Labels put back on numbers: a float, a Series or a DataArray."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.ingest.groups import Zones
from geoboot.results.saving import fids_are_valid, unused


@dataclass(frozen=True, eq=False)
class Labels:
    """The axes of a result: zones, then the dimensions that are kept, then parameters.

    A *row* is one zone of one slice. The parameters are an axis unless ``scalar``.
    """

    parameters: pd.Index
    scalar: bool
    zones: Zones | None = None
    slices: xr.DataArray | None = None

    @property
    def row_shape(self) -> tuple[int, ...]:
        zones = () if self.zones is None else (len(self.zones.index),)
        return zones + (() if self.slices is None else self.slices.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.row_shape + (() if self.scalar else (len(self.parameters),))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def wrap(self, flat: Array, name: str, by_row: bool = False) -> Any:
        """One value for each parameter of each row, or ``by_row`` one a row, with its labels."""
        if self.slices is not None:
            return self.array(flat, name, by_row)
        if self.zones is None and (self.scalar or by_row):
            return flat[0].item()
        return pd.Series(flat, self.index(by_row), name=name)

    def array(self, flat: Array, name: str, by_row: bool = False) -> xr.DataArray:
        """The same, always as a DataArray."""
        dims: list[Hashable] = [] if self.slices is None else list(self.slices.dims)
        coordinates: dict[Hashable, Any] = {} if self.slices is None else dict(self.slices.coords)
        axes = [] if self.zones is None else [(0, self.zones.index, "zone")]
        if not (self.scalar or by_row):
            axes.append((len(dims) + 1, self.parameters, "parameter"))
        for place, index, default in axes:
            dim = default if index.name is None or index.name in coordinates else str(index.name)
            while dim in dims or dim in coordinates:
                dim = f"other_{dim}"
            dims.insert(place, dim)
            # Text in place of mixed objects, so that the array can be saved.
            mixed = index.dtype.kind == "O"
            coordinates[dim] = np.array(list(map(str, index))) if mixed else index.to_numpy()
        shape = self.row_shape if by_row else self.shape
        attrs = None if self.slices is None else self.slices.attrs
        return xr.DataArray(flat.reshape(shape), coordinates, dims, name, attrs)

    def index(self, by_row: bool = False, at: Array | None = None) -> pd.Index:
        """One entry for each value, or for those ``at`` some places, as the index of a table."""
        axes = [] if self.zones is None else [self.zones.index]
        if self.slices is not None:
            axes += [self.slices.get_index(dim).copy() for dim in self.slices.dims]
        if not axes or not (self.scalar or by_row):
            axes.append(self.parameters)
        if len(axes) == 1:
            return axes[0] if at is None else axes[0][at]
        if self.zones is not None and axes[0].nlevels == 1 and axes[0].name is None:
            axes[0] = axes[0].rename("zone")
        shape = [len(axis) for axis in axes]
        places = np.unravel_index(np.arange(math.prod(shape)) if at is None else at, shape)
        levels, codes, names = [], [], []
        for axis, place in zip(axes, places, strict=True):
            own = axis if axis.nlevels > 1 else pd.MultiIndex.from_arrays([axis])
            levels += own.levels
            codes += [each[place] for each in own.codes]
            names += own.names
        return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)

    @cached_property
    def _shapes(self) -> gpd.GeoDataFrame | None:
        return self.zones.shapes() if self.zones and self.zones.shapes else None

    def with_shapes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table of values with its zones' attributes and geometry, if they have any."""
        if (shapes := self._shapes) is None:
            return frame
        # A GeoPackage's names take no heed of case, and include its own geom and fid.
        own, names = shapes.geometry.name, frame.index.names
        taken = {"geom", str(own).lower(), *(str(name).lower() for name in frame.columns)}
        if len(frame) > len(shapes) or not fids_are_valid(shapes):
            taken.add("fid")
        frame = frame.rename_axis(index=[name and unused(name, taken) for name in names])
        shapes = shapes.set_axis([n if n == own else unused(n, taken) for n in shapes], axis=1)
        repeated = shapes.iloc[np.repeat(np.arange(len(shapes)), len(frame) // len(shapes))]
        joined = pd.concat([each.reset_index(drop=True) for each in (frame, repeated)], axis=1)
        joined.index = frame.index
        return gpd.GeoDataFrame(joined, geometry=shapes.geometry.name, crs=shapes.crs)

    def spread(self, given: Any, argument: str) -> Array:
        """A user's number, or one for each parameter or value, as one for each value."""
        try:
            if isinstance(given, dict | pd.Series) and not self.scalar and not self.row_shape:
                given = pd.Series(given).loc[self.parameters]
            elif isinstance(given, xr.DataArray):
                like = self.array(np.zeros(self.size), argument)
                given = xr.align(given, like, join="exact")[0].broadcast_like(like)
                given = given.transpose(*like.dims)
            elif isinstance(given, pd.Series) and not given.index.equals(self.index()):
                own = not self.scalar and given.index.nlevels == 1
                given = given.loc[self.parameters if own else self.index()]
            values = np.asarray(given, float)
            if values.shape != (self.size,):
                values = np.broadcast_to(values, self.shape).reshape(-1)
        except (KeyError, TypeError, ValueError):
            values = np.array([np.nan])
        if np.isnan(values).any():
            raise GeobootError(
                f"{argument}= does not fit the estimate, whose shape is {self.shape}. Give one "
                "number, or one for each estimate with the same labels."
            )
        return values
