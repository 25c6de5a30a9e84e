"""The one door through which a user's object comes in."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.ingest.columns import Column, check_finite, usable_weights
from geoboot.ingest.frames import split_frame
from geoboot.ingest.grids import split_grid
from geoboot.ingest.layers import Layers
from geoboot.ingest.parts import FEWEST_SITES, WEIGHTS, Layout, Needs, Split, check_enough
from geoboot.ingest.placement import Placement


def check_data(data: Any) -> Any:
    """A GeoDataFrame, or the ``Layers`` of an xarray object."""
    if isinstance(data, gpd.GeoDataFrame):
        return data
    if isinstance(data, xr.DataArray | xr.Dataset | Layers):
        return Layers.of(data)
    fix = ""
    if isinstance(data, pd.DataFrame):
        fix = " Give it a geometry: GeoDataFrame(data, geometry=points_from_xy(data.x, data.y))."
    raise GeobootError(
        f"The data are a {type(data).__name__}, which does not say where its values are. Give a "
        f"GeoDataFrame, or an xarray DataArray or Dataset.{fix}"
    )


def column_names(data: Any, variables_only: bool = False) -> list[Hashable]:
    """The names that can stand for a column; with ``variables_only``, no coordinates."""
    data = check_data(data)
    if isinstance(data, Layers):
        return data.variables if variables_only else data.names
    return [name for name, kind in data.dtypes.items() if kind.name != "geometry"]


def as_columns(data: Any, **given: Any) -> tuple[Any, list[Hashable]]:
    """The data, and the names of the columns that a call's arguments stand for.

    A DataArray is itself the first column, and the arguments given fill the others. With xarray
    data, an argument may be a DataArray instead of a name.
    """
    data = check_data(data)
    values = [value for value in given.values() if value is not None]
    own = isinstance(data, Layers) and isinstance(data.data, xr.DataArray)
    if own and len(values) < len(given):
        values.insert(0, data.variables[0])
    if len(values) < len(given):
        absent = [name for name, value in given.items() if value is None][-1]
        if own:
            raise GeobootError("A second DataArray is needed. Pass it as the first argument.")
        listed = ", ".join(map(repr, column_names(data, variables_only=True)[:12]))
        raise GeobootError(f"{absent}= is needed. Name one of the columns: {listed}.")
    names = []
    for argument, value in zip(given, values, strict=True):
        if isinstance(value, xr.DataArray) and isinstance(data, Layers):
            data, value = data.adding(value)
        elif not isinstance(value, Hashable):
            raise GeobootError(
                f"{argument}= is a {type(value).__name__}. Give the name of one column; add new "
                "values to the data first, with .assign."
            )
        names.append(value)
    return data, names


def split(
    data: Any,
    needs: Needs,
    region: Any = None,
    by: Any = None,
    weights: Any = None,
    dim: Any = None,
) -> Split:
    """Divide the columns that are needed into parts."""
    data = check_data(data)
    region, by = _as_series(region), _as_series(by)
    if isinstance(data, Layers):
        return split_grid(data, needs, region, by, weights, dim)
    if dim is not None:
        raise GeobootError(f"dim={dim!r} is for xarray data. Leave it out for a GeoDataFrame.")
    return split_frame(data, needs, region, by, weights)


def _as_series(given: Any) -> Any:
    """A plain list of shapely geometries as a GeoSeries."""
    listed = isinstance(given, list | tuple | np.ndarray | gpd.array.GeometryArray)
    if listed and len(given) and isinstance(given[0], shapely.Geometry):
        return gpd.GeoSeries(given)
    return given


@dataclass(frozen=True, eq=False)
class Complete:
    """The sites of a part at which no needed column is missing.

    Attributes
    ----------
    keep
        Which of the layout's sites those are.
    n_missing
        The sites inside the zone that are left out.
    """

    layout: Layout
    table: dict[Hashable, Any]
    weights: Array | None
    keep: Array
    n: int
    n_missing: int
    #: The column with the most missing values, to name if too few sites are left.
    emptiest: Hashable = None

    @classmethod
    def of(cls, layout: Layout, columns: dict[Hashable, Column]) -> "Complete":
        if WEIGHTS in columns:
            columns = columns | {WEIGHTS: usable_weights(columns[WEIGHTS])}
        inside = layout.inside()
        keep = np.ones(layout.size, bool) if inside is None else inside.copy()
        present = int(np.count_nonzero(keep))
        for column in columns.values():
            if column.missing is not None:
                keep &= ~column.missing
        n = int(np.count_nonzero(keep))
        table = {
            name: column.values if n == layout.size else column.values[keep]
            for name, column in columns.items()
        }
        for name, values in table.items():
            check_finite(values, name)
        emptiest = None
        if n < FEWEST_SITES <= present:
            gaps = {
                name: np.sum(each.missing)
                for name, each in columns.items()
                if each.missing is not None
            }
            emptiest = max(gaps, key=lambda name: gaps[name])
        return cls(layout, table, table.pop(WEIGHTS, None), keep, n, present - n, emptiest)

    def blank(self, by_area: bool, keep_plane: bool = False) -> tuple[Sample, Placement]:
        """The sites and their weights, as a sample that has no values yet."""
        if self.emptiest is not None:
            check_enough(self.n, f"sites with data, as {self.emptiest!r} is missing at others")
        placed = self.layout.place(self.keep, keep_plane)
        weights = placed.areas if self.weights is None and by_area else self.weights
        if weights is not None:
            # Scaled, so that weights in any unit neither overflow nor vanish when squared.
            weights = None if weights.min() == weights.max() else weights / weights.max()
        sample = Sample(placed.sites, np.empty((self.n, 0)), weights, np.arange(self.n))
        return sample, placed.placement


def column_list(data: Any, columns: Any) -> tuple[list[Hashable], bool]:
    """One name or several as a list, and whether it was one."""
    several = isinstance(columns, list | tuple | pd.Index | np.ndarray | range)
    if not several or (isinstance(columns, tuple) and columns in column_names(data)):
        return [columns], True
    if not len(columns) or not all(isinstance(name, Hashable) for name in columns):
        raise GeobootError("The list of columns is empty or holds more than names. Name columns.")
    return list(columns), False
