"""The variables of a Dataset, or several DataArrays, on one grid."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, nearest_name
from geoboot.ingest.crs import unit_vectors
from geoboot.ingest.raster.decoding import Decoded, decoded
from geoboot.ingest.raster.metadata import (
    crs_of,
    geotransform,
    helper_variables,
    holds_shapes,
    is_cell_numbers,
    is_station_dimension,
    is_time,
    role_of,
)
from geoboot.ingest.raster.positions import Positions, position_names, read_positions

#: Two positions are the same if they differ by less than this share of the spacing.
_SAME = 0.02


@dataclass(frozen=True, eq=False)
class Layers:
    """The user's xarray object, and further DataArrays that were passed as arguments."""

    data: xr.Dataset | xr.DataArray
    extra: Mapping[Hashable, xr.DataArray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Any) -> "Layers":
        return data if isinstance(data, Layers) else cls(data)

    @cached_property
    def dataset(self) -> xr.Dataset | None:
        """The Dataset, with the data variables that alone place its cells made coordinates."""
        if isinstance(self.data, xr.DataArray):
            return None
        return self.data.set_coords(_position_variables(self.data))

    @cached_property
    def variables(self) -> list[Hashable]:
        """The names of the data variables, but for bounds, positions and other helpers."""
        if self.dataset is None:
            return ["value" if self.data.name is None else self.data.name]
        helpers = helper_variables(self.dataset)
        held = {name: each for name, each in self.dataset.data_vars.items() if each.ndim}
        data = {name: each for name, each in held.items() if name not in helpers} or held
        # A table of levels or of dates lies nowhere, unlike the maps beside it.
        if not data:
            return []
        largest = max(data.values(), key=lambda each: each.size)
        placed = {dim for name in position_names(largest, None) for dim in largest[name].dims}
        on_map = {dim for dim in placed if not is_time(largest, dim)}
        return [name for name, each in data.items() if not on_map or on_map & set(each.dims)]

    @cached_property
    def names(self) -> list[Hashable]:
        """Every name that can stand for a column: helpers and coordinates too."""
        others = self.data.coords if self.dataset is None else self.dataset.variables
        named = [name for name, each in others.items() if each.ndim]
        return list(dict.fromkeys([*self.variables, *self.extra, *named]))

    @cached_property
    def _known(self) -> set[Hashable]:
        return set(self.names)

    def __getitem__(self, name: Hashable) -> xr.DataArray:
        if name in self.extra:
            return self.extra[name]
        if name not in self._known:
            raise GeobootError(f"There is no variable {name!r}. {nearest_name(name, self.names)}")
        if self.dataset is not None:
            return self.dataset[name]
        return self.data if name == self.variables[0] else self.data[name]  # type: ignore[return-value]

    def decoded(self, name: Hashable, decode: bool | None) -> Decoded:
        """A column with its packing."""
        return decoded(self[name], name, decode, None if name in self.extra else self.dataset)

    def adding(self, array: xr.DataArray) -> tuple["Layers", Hashable]:
        """These layers and one more, with the name it goes by."""
        name = "other" if array.name is None else array.name
        while name in self.names:
            name = f"other {name}"
        return Layers(self.data, {**self.extra, name: array}), name


def _position_variables(dataset: xr.Dataset) -> list[Hashable]:
    """The data variables that give positions, unless coordinates do."""
    variables = dataset.variables
    roles = {name: role_of(name, each.attrs) for name, each in variables.items() if each.ndim}
    shapes = [name for name in roles if holds_shapes(variables[name])]
    placed = {roles[name]: name for name in dataset.coords if name in roles}
    pairs = [("longitude", "latitude"), ("x", "y")]
    for pair in (tuple(placed.get(role) for role in each) for each in pairs):
        if None not in pair and not is_cell_numbers(dataset, pair, None):
            return []
    if set(shapes) & set(dataset.coords):
        return []
    found = []
    for name in [each for each in dataset.data_vars if each in roles]:
        dims = variables[name].dims
        # A track along time stays a series, and "x" is as likely a covariate as a position.
        if all(is_time(dataset, dim) for dim in dims):
            continue
        plain = "standard_name" in variables[name].attrs or any(
            is_station_dimension(dataset, dim) for dim in dims
        )
        if name in shapes or roles[name] in pairs[0] or (roles[name] and plain):
            found.append(name)
    complete = [role for pair in pairs for role in pair if {roles[n] for n in found} >= set(pair)]
    return [name for name in found if name in shapes or roles[name] in complete]


def aligned(array: xr.DataArray, grid: xr.DataArray, name: Hashable) -> xr.Variable:
    """The values of ``array`` in the order of ``grid``. Nothing is intersected or interpolated."""
    own, wanted = array.coords.variables, grid.coords.variables
    if array.sizes == grid.sizes and all(each is wanted.get(key) for key, each in own.items()):
        return array.variable.to_base_variable()  # Variables of one Dataset.
    order: dict[Hashable, Any] = {}
    labelled = set()
    for dim in array.dims:
        if dim not in grid.dims and array.sizes[dim] == 1:
            order[dim] = 0
        elif array.sizes[dim] != grid.sizes.get(dim):
            raise _misaligned(name, f"it has sizes {dict(array.sizes)}, not {dict(grid.sizes)}")
        elif dim in own and dim in wanted and not holds_shapes(own[dim]):
            has, needs = own[dim].values, wanted[dim].values
            if not is_cell_numbers(array, (dim,), None):
                labelled.add(dim)
            if not _same(has, needs):
                order[dim] = np.argsort(has)[np.argsort(np.argsort(needs))]
                if not _same(has[order[dim]], needs):
                    at = np.argmax(has[order[dim]] != needs)
                    raise _misaligned(
                        name, f"its {dim!r} has {has[order[dim]][at]}, not {needs[at]}"
                    )
    array = array.isel(order)
    own_crs, crs = crs_of(array), crs_of(grid)
    if own_crs and crs and own_crs is not crs and not own_crs.equals(crs, ignore_axis_order=True):
        raise _misaligned(name, f"its CRS is {own_crs.name!r}, not {crs.name!r}")
    return array.variable.to_base_variable().isel(_by_position(array, grid, name, labelled))


def _by_position(
    array: xr.DataArray, grid: xr.DataArray, name: Hashable, labelled: set[Hashable]
) -> dict[Hashable, Array]:
    """The order that puts ``array`` on the same ground, where no labels have done so."""
    if set(array.dims) <= labelled or not array.coords:
        return {}
    own, wanted = read_positions(array), read_positions(grid)
    if own is None or wanted is None or set(wanted.dims) <= labelled:
        return {}
    if own.crs_info.unknown or wanted.crs_info.unknown:
        first, second = geotransform(array), geotransform(grid)
        if first and second and not np.allclose(first, second, rtol=1e-9):
            raise _misaligned(name, f"its transform is {first}, not {second}")
        if not all(each.names[0] in of.coords for each, of in ((own, array), (wanted, grid))):
            return {}
    if own.crs_info.geographic != wanted.crs_info.geographic and not (
        own.crs_info.crs and wanted.crs_info.crs
    ):
        return {}  # Degrees and lengths of no known CRS cannot be compared.
    if set(own.dims) != set(wanted.dims):
        raise _misaligned(name, f"its positions vary along {own.dims}, not {wanted.dims}")
    here, there = (_places(each, wanted) for each in (own, wanted))
    if here.ndim == 2:
        return {wanted.dims[0]: _matched_stations(here, there, name)}
    steps = [np.linalg.norm(np.diff(there, axis=at), axis=-1) for at in range(there.ndim - 1)]
    spacing = min((np.median(each[each > 0]) for each in steps if np.any(each > 0)), default=0)
    if np.any(np.linalg.norm(here - there, axis=-1) > _SAME * spacing):
        raise _misaligned(
            name, f"its {own.names[0]!r} and {own.names[-1]!r} are not those of the data"
        )
    return {}


def _places(positions: Positions, like: Positions) -> Array:
    """(..., 2 or 3): comparable coordinates, over the dimensions of ``like``."""
    xy = positions.pairs(like.dims)
    flat = positions.crs_info.moved(xy.reshape(-1, 2), like.crs_info)
    flat = unit_vectors(flat) if like.crs_info.geographic else flat
    return flat.reshape(*xy.shape[:-1], -1)


def _matched_stations(own: Array, wanted: Array, name: Hashable) -> Array:
    """For each wanted site, the row of its counterpart."""
    order = np.arange(len(own))
    known = np.flatnonzero(np.isfinite(own + wanted).all(axis=1))
    if not len(known) or np.array_equal(own[known], wanted[known]):
        return order
    rows, targets = (np.flatnonzero(np.isfinite(each).all(axis=1)) for each in (own, wanted))
    gaps, nearest = scipy.spatial.cKDTree(own[rows]).query(wanted[targets])
    extent = np.ptp(wanted[targets], axis=0).max()
    # A model read at the nearest cell of each station is a little off, but in the right order.
    apart = np.linalg.norm(own - wanted, axis=1)[targets]
    if np.all(apart <= 1.5 * gaps + 1e-6 * extent) and apart.max() <= 0.1 * extent:
        return order
    if gaps.max() > 1e-5 * extent or len(np.unique(nearest)) < len(nearest):
        raise _misaligned(name, "its sites are not the same, or repeat in another order")
    order[targets] = rows[nearest]
    return order


def _same(own: Any, wanted: Any) -> bool:
    if own.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf" or len(own) < 2:
        # A single band or date is a label, not a position: two dates' maps may be compared.
        return len(own) < 2 or np.array_equal(own, wanted)
    return bool(np.abs(own - wanted.astype(float)).max() <= _SAME * np.ptp(wanted) / len(wanted))


def _misaligned(name: Hashable, how: str) -> GeobootError:
    return GeobootError(
        f"The grid of {name!r} does not align with the data: {how}. Put both on one grid first, "
        "with rio.reproject_match or interp_like."
    )
