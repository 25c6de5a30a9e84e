"""One sample from one group, and the way in for calls that have no zones or slices."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.ingest.columns import Needs, Table, stacked
from geoboot.ingest.data import all_needs, read_groups, with_trend
from geoboot.ingest.groups import CompleteCases, Group
from geoboot.ingest.projection import CRSTransform
from geoboot.ingest.raster.windows import Window, announce_loading, loaded
from geoboot.ingest.table import TableGroup


@dataclass(frozen=True, eq=False)
class SingleSample:
    """A sample, and where it came from.

    Attributes
    ----------
    table
        The columns that were read, at the sample's sites.
    trend
        The formula's design, which can encode other rows, if covariates were asked for.
    group, keep
        The group that was read, and which of its sites the sample holds.
    notes, warnings
        As in ``Grouping``. The caller issues the warnings.
    """

    sample: Sample
    n_dropped: int
    transform: CRSTransform
    table: Table
    trend: Any
    group: Group
    keep: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def positions(self, sizes: Any = None) -> Array:
        """Where each site is in the user's data.

        For a table, that is the number of its row. For a grid, it is the flat position in an array
        whose dimensions are ``sizes``, a mapping such as ``DataArray.sizes``.
        """
        if isinstance(self.group, TableGroup):
            return self.group.rows[self.keep]
        assert isinstance(self.group, Window)
        cells = self.group.layout
        found = np.nonzero(self.keep.reshape(cells.shape))
        index = {axis.dim: axis.source[at] for axis, at in zip(cells.axes, found, strict=True)}
        return np.ravel_multi_index([index.get(dim, 0) for dim in sizes], list(sizes.values()))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """A grid's dimensions that are space, in the order x, y, other."""
        return tuple(self.group.sizes) if isinstance(self.group, Window) else ()


def one_sample(
    data: Any,
    columns: Sequence[Hashable],
    *,
    region: Any = None,
    weights: Any = None,
    dim: Any = None,
    decode: bool | None = None,
    covariates: str | None = None,
    keep_plane: bool = False,
    needs: Needs | None = None,
) -> SingleSample:
    """The numeric ``columns``, which may be none, at the sites where all have a value.

    With ``keep_plane``, sites on one line keep both their coordinates. ``needs`` names further
    columns to read into the table.
    """
    data, trend = with_trend(data, covariates)
    needs = all_needs({**(needs or {}), **dict.fromkeys(columns, "number")}, trend)
    grouping = read_groups(data, needs, region, None, weights, dim, decode)
    if grouping.slices is not None:
        raise GeobootError(
            f"This call takes one map, but there are slices along {dict(grouping.slices.sizes)}. "
            "Select one with .isel, or add that dimension to dim=."
        )
    announce_loading(grouping.groups, "This call needs every value", "Select or coarsen it first.")
    (group,) = loaded(grouping.groups, Run())
    cases = CompleteCases.of(group.layout, group.read())
    sites, transform = cases.sample(grouping.by_area, keep_plane)
    design = None if trend is None else cases.design(trend)
    sample = replace(
        sites,
        values=stacked(columns, cases.table) if len(columns) else sites.values,
        covariates=None if design is None else design.values,
    )
    n_dropped = grouping.total - cases.n
    return SingleSample(
        sample,
        n_dropped,
        transform,
        cases.table,
        design,
        group,
        cases.keep,
        grouping.notes,
        grouping.warnings,
    )
