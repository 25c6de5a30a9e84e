"""One sample from one part, and the way in for calls that have no zones or slices."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, check_memory, warn
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.ingest.formula import Formula
from geoboot.ingest.frames import Rows, geometries_of, representative_points
from geoboot.ingest.layers import Layers
from geoboot.ingest.parts import Needs, Part
from geoboot.ingest.placement import Placement
from geoboot.ingest.questions import Table, as_frame, formula_needs, stacked
from geoboot.ingest.split import Complete, check_data, column_names, split
from geoboot.ingest.windows import Window, loaded


def with_trend(data: Any, covariates: str | None) -> tuple[Any, Formula | None]:
    """The formula of a trend, and the data with the coordinates x and y if it needs them."""
    if covariates is None:
        return data, None
    data, names = check_data(data), column_names(data)
    spare = [] if isinstance(data, Layers) else [name for name in "xy" if name not in names]
    formula = Formula(covariates, [*names, *spare], one_sided=True)
    if wanted := [name for name in spare if name in formula.columns]:
        xy = dict(zip("xy", representative_points(geometries_of(data)).T, strict=True))
        data = data.assign(**{name: xy[name] for name in wanted})
    return data, formula


def all_needs(needs: Needs, trend: Formula | None) -> Needs:
    """A statistic's needs with those of a trend."""
    return needs if trend is None else {**formula_needs(trend), **needs}


def announce_loading(parts: Sequence[Part], why: str, fix: str) -> None:
    """Refuse grids too large to hold, and warn before a Dask array is loaded."""
    windows = [part for part in parts if isinstance(part, Window)]
    if not windows:
        return
    largest = max(windows, key=lambda window: window.layout.size)
    cells, layers = largest.layout.size, len(largest.layers)
    what = f"{why}, and so loads {cells:,} cells at once"
    check_memory(8 * cells * (2 * layers + 3), f"{what}. That", fix)
    if any(window.lazy for window in windows):
        warn(f"{what} ({8e-6 * cells * layers:,.3g} MB) from the Dask array. {fix}")


@dataclass(frozen=True, eq=False)
class Located:
    """A sample, and where it came from.

    Attributes
    ----------
    table
        The columns that were read, at the sample's sites.
    trend
        The formula's design, which can encode other rows, if covariates were asked for.
    """

    sample: Sample
    n_dropped: int
    placement: Placement
    table: Table
    trend: Any
    _part: Part
    _keep: Array

    def positions(self, sizes: Any = None) -> Array:
        """Where each site is in the user's data.

        For a table, that is the number of its row. For a grid, it is the flat position in an array
        whose dimensions are ``sizes``, a mapping such as ``DataArray.sizes``.
        """
        if isinstance(self._part, Rows):
            return self._part.rows[self._keep]
        assert isinstance(self._part, Window)
        cells = self._part.layout
        found = np.nonzero(self._keep.reshape(cells.shape))
        index = {axis.dim: axis.source[at] for axis, at in zip(cells.axes, found, strict=True)}
        return np.ravel_multi_index([index.get(dim, 0) for dim in sizes], list(sizes.values()))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """A grid's dimensions that are space, in the order x, y, other."""
        return tuple(self._part.sizes) if isinstance(self._part, Window) else ()


def one_sample(
    data: Any,
    columns: Sequence[Hashable],
    *,
    region: Any = None,
    weights: Any = None,
    dim: Any = None,
    covariates: str | None = None,
    keep_plane: bool = False,
    needs: Needs | None = None,
) -> Located:
    """The numeric ``columns``, which may be none, at the sites where all have a value.

    With ``keep_plane``, sites on one line keep both their coordinates. ``needs`` names further
    columns to read into the table.
    """
    data, trend = with_trend(data, covariates)
    needs = all_needs({**(needs or {}), **dict.fromkeys(columns, "number")}, trend)
    divided = split(data, needs, region, None, weights, dim)
    if divided.slices is not None:
        raise GeobootError(
            f"This call takes one map, but there are slices along {dict(divided.slices.sizes)}. "
            "Select one with .isel, or add that dimension to dim=."
        )
    announce_loading(divided.parts, "This call needs every value", "Select or coarsen it first.")
    (part,) = loaded(divided.parts, Run())
    complete = Complete.of(part.layout, part.read())
    blank, placement = complete.blank(divided.by_area, keep_plane)
    design = None if trend is None else trend_design(trend, complete)
    sample = replace(
        blank,
        values=stacked(columns, complete.table) if len(columns) else blank.values,
        covariates=None if design is None else design.values,
    )
    n_dropped = divided.total - complete.n
    return Located(sample, n_dropped, placement, complete.table, design, part, complete.keep)


def trend_design(trend: Formula, complete: Complete) -> Any:
    """The design of a trend at the complete sites."""
    table = {name: complete.table[name] for name in trend.columns}
    return trend.design(as_frame(table) if table else pd.DataFrame(index=range(complete.n)))
