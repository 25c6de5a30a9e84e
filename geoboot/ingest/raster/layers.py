"""The variables of a Dataset, or several DataArrays, on one grid."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from geoboot.core.errors import GeobootError, nearest_name
from geoboot.ingest.raster.metadata import crs_of


@dataclass(frozen=True, eq=False)
class Layers:
    """The user's xarray object, and further DataArrays that were passed as arguments."""

    data: xr.Dataset | xr.DataArray
    extra: Mapping[Hashable, xr.DataArray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Any) -> "Layers":
        return data if isinstance(data, Layers) else cls(data)

    @cached_property
    def variables(self) -> list[Hashable]:
        """The names of the data variables."""
        if isinstance(self.data, xr.DataArray):
            return ["value" if self.data.name is None else self.data.name]
        return [name for name, each in self.data.data_vars.items() if each.ndim]

    @cached_property
    def names(self) -> list[Hashable]:
        """Every name that can stand for a column: variables, and coordinates too."""
        coordinates = [name for name, each in self.data.coords.items() if each.ndim]
        return [*self.variables, *self.extra, *coordinates]

    @cached_property
    def _known(self) -> set[Hashable]:
        return set(self.names)

    def __getitem__(self, name: Hashable) -> xr.DataArray:
        if name in self.extra:
            return self.extra[name]
        if name not in self._known:
            raise GeobootError(f"There is no variable {name!r}. {nearest_name(name, self.names)}")
        own = isinstance(self.data, xr.DataArray) and name == self.variables[0]
        return self.data if own else self.data[name]  # type: ignore[return-value]

    def crs(self, array: xr.DataArray) -> pyproj.CRS | None:
        return crs_of(array, self.data if isinstance(self.data, xr.Dataset) else None)

    def adding(self, array: xr.DataArray) -> tuple["Layers", Hashable]:
        """These layers and one more, with the name it goes by."""
        name = "other" if array.name is None else array.name
        while name in self.names:
            name = f"other {name}"
        return Layers(self.data, {**self.extra, name: array}), name


def aligned(array: xr.DataArray, grid: xr.DataArray, name: Hashable) -> xr.Variable:
    """The values of ``array`` in the order of ``grid``. Nothing is intersected or interpolated."""
    variable = array.variable.to_base_variable()
    own, wanted = array.coords.variables, grid.coords.variables
    if array.sizes == grid.sizes and all(each is wanted.get(key) for key, each in own.items()):
        return variable  # Variables of one Dataset.
    for dim in array.dims:
        if dim not in grid.dims and array.sizes[dim] == 1:
            variable = variable.isel({dim: 0})
        elif array.sizes[dim] != grid.sizes.get(dim):
            raise _misaligned(name, f"it has sizes {dict(array.sizes)}, not {dict(grid.sizes)}")
        elif dim in array.coords and dim in grid.coords:
            has, needs = own[dim].values, wanted[dim].values
            if _same(has, needs):
                continue
            order = np.argsort(has)[np.argsort(np.argsort(needs))]
            if not _same(has[order], needs):
                at = np.argmax(has[order] != needs)
                raise _misaligned(name, f"its {dim!r} has {has[order][at]}, not {needs[at]}")
            variable = variable.isel({dim: order})
    own_crs, crs = crs_of(array), crs_of(grid)
    if own_crs and crs and own_crs is not crs and not own_crs.equals(crs, ignore_axis_order=True):
        raise _misaligned(name, f"its CRS is {own_crs.name!r}, not {crs.name!r}")
    return variable


def _same(own: Any, wanted: Any) -> bool:
    if own.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf" or len(own) < 2:
        # A single band or date is a label, not a position: two dates' maps may be compared.
        return len(own) < 2 or np.array_equal(own, wanted)
    return bool(np.abs(own - wanted.astype(float)).max() <= 0.02 * np.ptp(wanted) / len(wanted))


def _misaligned(name: Hashable, how: str) -> GeobootError:
    return GeobootError(
        f"The grid of {name!r} does not align with the data: {how}. Put both on one grid first, "
        "with rio.reproject_match or interp_like."
    )
