"""The cells of a grid, or of a window on it, to a ``Lattice`` or to scattered sites."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sites import Lattice, Points
from geoboot.core.units import Axis, Units
from geoboot.geometry.cells import LARGE_LATTICE
from geoboot.geometry.windows import bounding_slices
from geoboot.ingest.crs import CRSInfo, metres_per_degree
from geoboot.ingest.groups import GroupSites
from geoboot.ingest.heights import Heights, place_sites
from geoboot.ingest.longitudes import region_middle
from geoboot.ingest.projection import (
    CRSTransform,
    ProjectedSites,
    check_distinct,
    with_axis,
)
from geoboot.ingest.raster.axes import GridAxis
from geoboot.ingest.regions import Region

#: A longitude/latitude grid is a lattice while its widest cell is at most this times its narrowest
_WIDEST_CELL = 1.5
#: and it spans at most this many degrees of longitude.
_WIDEST_GRID = 120.0


@dataclass(eq=False)
class Grid(GroupSites):
    """Sites in C order over ``axes``, which run x, y, then any other.

    Attributes
    ----------
    on_map
        How many of the axes run over the map: 0 for a series, 1 for stations, 2 for a grid.
    xy
        The sites' positions over those axes, (..., 2), unless the axes themselves give them.
    heights
        Their third coordinate over those axes, if ``dim`` names one.
    scale
        CRS units in one unit of the axes.
    region, mask, members
        The zone or region: as polygons, as a mask, or as the ascending numbers of its cells.
    """

    axes: tuple[GridAxis, ...]
    crs_info: CRSInfo
    on_map: int = 0
    xy: Array | None = None
    scale: float = 1.0
    region: Region | None = None
    mask: Array | None = None
    time_axis: int | None = None
    members: Array | None = None
    heights: Heights | None = None

    def __post_init__(self) -> None:
        self.shape = tuple(map(len, self.axes))
        self.size = math.prod(self.shape)

    @property
    def rectilinear(self) -> bool:
        return self.on_map == 2 and self.xy is None

    @property
    def bounds(self) -> Array:
        """The sites' lower and upper corner in the data's CRS."""
        if self.xy is not None:
            flat = self.xy.reshape(-1, 2)
            return np.array([np.nanmin(flat, axis=0), np.nanmax(flat, axis=0)])
        return np.array([axis.centres[[0, -1]] for axis in self.axes[:2]]).T * self.scale

    def crop(self, window: tuple[slice, ...]) -> "Grid":
        """A box of cells."""
        return replace(
            self,
            axes=tuple(axis.crop(cells) for axis, cells in zip(self.axes, window, strict=True)),
            xy=None if self.xy is None else self.xy[window[: self.on_map]],
            heights=self.heights and self.heights.take(window[: self.on_map]),
            mask=None if self.marked is None else self.marked[window],
            members=None,
        )

    def coarsen(self, factors: tuple[int, ...], inside: Array) -> "Grid":
        """Cells of ``factors`` cells each, of which those marked ``inside`` reach into the zone."""
        axes = tuple(axis.coarsen(each) for axis, each in zip(self.axes, factors, strict=True))
        mask = None if self.region is None and self.marked is None else inside
        return replace(self, axes=axes, region=None, mask=mask, members=None)

    def some_sites(self) -> Array:
        """(m, 2): sites from all over the map, in the data's CRS."""
        if self.xy is not None:
            xy = self.xy.reshape(-1, 2)
            return xy[np.isfinite(xy).all(axis=1)]
        x, y = (
            axis.centres[np.linspace(0, len(axis) - 1, 31).astype(int)] for axis in self.axes[:2]
        )
        return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) * self.scale

    def within(self, region: Region) -> "Grid":
        """The window round a region. No cell outside it is looked at."""
        cells = self
        if self.crs_info.geographic and region.outline is not None and not region.outline.is_empty:
            west, east = self.bounds[:, 0]
            middle = (west + east) / 2
            if self.rectilinear and east - west > 180 and self.marked is None:
                middle = region_middle(region.outline)
                cells = replace(self, axes=(self.axes[0].round(middle), *self.axes[1:]))
            region = region.near(middle)
        cells = replace(cells, region=region)
        if not self.rectilinear:
            return cells
        (west, south), (east, north) = region.bounds / self.scale
        window = cells.axes[0].between(west, east), cells.axes[1].between(south, north)
        return cells.crop((*window, slice(None))[: len(self.axes)])

    def along(self, values: Array, axis: int) -> Array:
        """Values for each cell of one axis, shaped to broadcast over all."""
        return values.reshape([-1 if each == axis else 1 for each in range(len(self.axes))])

    @cached_property
    def marked(self) -> Array | None:
        """``mask``, or the ``members`` as one."""
        if self.members is None:
            return self.mask
        mask = np.zeros(self.shape, bool)
        mask.put(self.members, True)
        return mask

    @property
    def is_sparse(self) -> bool:
        """Whether the zone is a label whose cells are scattered thinly over its window."""
        return self.members is not None and len(self.members) <= min(self.size / 16, LARGE_LATTICE)

    @cached_property
    def own_cells(self) -> "Members":
        return Members(replace(self))

    def release(self) -> None:
        """Also free the masks, which for many zones would fill the memory."""
        super().release()
        for name in ("marked", "zone", "_covered"):
            self.__dict__.pop(name, None)

    def inside(self) -> Array | None:
        return None if self.zone is None else self.zone.reshape(-1)

    @cached_property
    def zone(self) -> Array | None:
        """The cells that exist and lie in the zone, if that is not all of them."""
        masks = [] if self._covered is None else [self._covered]
        for number, axis in enumerate(self.axes):
            if len(axis) and axis.source.min() < 0:
                masks.append(self.along(axis.source >= 0, number))
        if self.xy is not None:
            masks.append(self._over_map(np.isfinite(self.xy.sum(axis=-1))))
        if self.heights is not None:
            masks.append(self._over_map(np.isfinite(self.heights.values)))
        return self._all_of(masks)

    @cached_property
    def _covered(self) -> Array | None:
        masks = [] if self.marked is None else [self.marked]
        if self.region is not None and self.xy is None:
            x, y = (axis.centres * self.scale for axis in self.axes[:2])
            masks.append(self._over_map(self.region.covers_grid(x, y)))
        elif self.region is not None and self.xy is not None:
            covered = self.region.covers(self.xy.reshape(-1, 2))
            masks.append(self._over_map(covered.reshape(self.xy.shape[:-1])))
        return self._all_of(masks)

    def _over_map(self, mask: Array) -> Array:
        return mask.reshape(mask.shape + (1,) * (len(self.axes) - mask.ndim))

    def _all_of(self, masks: list[Array]) -> Array | None:
        joined = None
        for mask in masks:
            joined = mask if joined is None else joined & mask
        return None if joined is None else np.broadcast_to(joined, self.shape)

    def areas(self) -> Array | None:
        """The areas of a longitude/latitude grid's cells, shaped to broadcast over all axes."""
        areas = None
        for number, axis in enumerate(self.axes):
            if axis.widths is not None:
                widths = self.along(axis.widths[axis.source], number)
                areas = widths if areas is None else areas * widths
        return areas

    def _place(self, keep: Array, keep_plane: bool, by_date: bool) -> ProjectedSites:
        mask = keep.reshape(self.shape)
        if by_date and self.time_axis is not None:
            projected = self._repeated(mask, self.time_axis)
        else:
            window = bounding_slices(mask if self._covered is None else self._covered)
            cells = self.crop(window)
            if cells.is_lattice():
                region = None if self._covered is None else self._covered[window]
                projected = cells._lattice(mask[window], region, keep_plane)
            else:
                projected = self._points(mask, keep_plane, by_date)
        areas = self.areas()
        if areas is not None:
            projected = replace(projected, areas=np.broadcast_to(areas, self.shape)[mask])
        return projected

    def _repeated(self, mask: Array, axis: int) -> ProjectedSites:
        """The sites of the map, each once for every date on which it has data."""
        held, others = mask.any(axis=axis), self.axes[:axis] + self.axes[axis + 1 :]
        flat = replace(self, axes=others, mask=None, time_axis=None, members=None)
        projected = flat._place(held.reshape(-1), keep_plane=True, by_date=True)
        numbers = np.expand_dims(np.cumsum(held).reshape(held.shape) - 1, axis)
        sites = projected.sites
        coordinates = sites.coordinates[np.broadcast_to(numbers, self.shape)[mask]]
        dates = np.broadcast_to(self.along(self.axes[axis].centres, axis), self.shape)[mask]
        repeated = Points(coordinates, sites.units, on_sphere=sites.on_sphere)
        return ProjectedSites(repeated, projected.transform, dates=dates)

    def _corners(self) -> Array:
        return self.crs_info.to_degrees(self.bounds)

    def is_lattice(self) -> bool:
        """Whether the cells are near enough alike on the ground to count as a lattice."""
        if self.xy is not None or any(axis.step is None for axis in self.axes):
            return False
        if not self.crs_info.curved:
            return True
        (west, south), (east, north) = self._corners()
        widths = np.cos(np.radians([south, north, np.clip(0, south, north)]))
        return bool(widths.max() <= _WIDEST_CELL * widths.min() and east - west <= _WIDEST_GRID)

    def metric(self) -> tuple[Array, tuple[Axis, ...]]:
        """Sample coordinates in one unit of each axis, and what the axes then mean."""
        factors, meanings = np.ones(len(self.axes)), [axis.meaning for axis in self.axes]
        if self.crs_info.curved:
            latitude = self._corners()[:, 1].mean()
            if self.crs_info.geographic:
                factors[:2] = metres_per_degree(latitude)
            else:
                middle = self._corners().mean(axis=0) + np.array([[-1e-4], [1e-4]])
                drawn = np.diff(self.crs_info.from_degrees(middle), axis=0)[0] / 2e-4
                factors[:2] = metres_per_degree(latitude) / drawn * self.scale
            for number, each in enumerate(meanings[:2]):
                meanings[number] = Axis(metres=1.0, cell=each.cell and each.cell * factors[number])
        first = meanings[0]
        for number in range(self.on_map or 1, len(self.axes)):
            meanings[number] = _stretched(meanings[number], first, first.cell, self.crs_info.curved)
            factors[number] = meanings[number].stretch
        return factors, tuple(meanings)

    def _lattice(self, mask: Array, region: Array | None, keep_plane: bool) -> ProjectedSites:
        factors, meanings = self.metric()
        spacing = factors * np.array([axis.step for axis in self.axes])
        corner = factors * [axis.centres[0] for axis in self.axes] - spacing / 2
        long = [number for number, size in enumerate(mask.shape) if size > 1 or keep_plane]
        shape = [mask.shape[number] for number in long]
        matrix = np.diag(factors[:2] / self.scale) if self.on_map else np.eye(2)
        transform = CRSTransform(
            self.crs_info,
            middle=float(self.bounds[:, 0].mean()) if self.crs_info.geographic else None,
            matrix=matrix[::-1] if long == [1] else matrix,
        )
        lattice = Lattice(
            np.ascontiguousarray(mask).reshape(shape),
            spacing[long],
            corner[long],
            Units(tuple(meanings[number] for number in long)),
            None if region is None else np.ascontiguousarray(region).reshape(shape),
        )
        return ProjectedSites(lattice, transform)

    def _points(self, mask: Array, keep_plane: bool, by_date: bool) -> ProjectedSites:
        index = np.nonzero(mask)
        positions = [axis.centres[each] for axis, each in zip(self.axes, index, strict=True)]
        if not self.on_map:
            factors, meanings = self.metric()
            coordinates = np.column_stack(positions) * factors
            if not by_date:
                check_distinct(coordinates)
            return ProjectedSites(Points(coordinates, Units(meanings)), CRSTransform())
        if self.xy is None:
            xy = np.column_stack(positions[:2]) * self.scale
        else:
            xy = self.xy[index[: self.on_map]]
        heights = self.heights and self.heights.take(index[: self.on_map])
        outline = self.region and self.region.outline_round(xy)
        projected = place_sites(
            xy, heights, self.crs_info, outline, keep_plane, distinct=not by_date
        )
        sites = projected.sites
        assert isinstance(sites, Points)
        if self.rectilinear and not sites.on_sphere and sites.ndim == 2:
            # The sites keep the grid's cell, at its middle, so that "8 cells" has a meaning.
            grid = self.crop(bounding_slices(mask)).metric()[1]
            unit = 1.0 if self.crs_info.curved else self.scale
            axes = [
                replace(own, cell=each.cell and each.cell * unit)
                for own, each in zip(sites.units.axes, grid, strict=False)
            ]
            projected = replace(projected, sites=replace(sites, units=Units(tuple(axes))))
        if len(self.axes) == self.on_map:
            return projected
        last = self.axes[-1]
        step = np.ptp(last.centres) / max(len(last) - 1, 1) or 1.0
        spacing = np.ptp(sites.coordinates, axis=0).max() / (len(xy) / len(last)) ** (
            1 / sites.ndim
        )
        meaning = _stretched(replace(last.meaning, cell=step), sites.units.axes[0], spacing, True)
        return with_axis(projected, positions[-1], replace(meaning, cell=last.meaning.cell))


@dataclass(eq=False)
class Members(GroupSites):
    """The ``members`` of a grid, without the other cells of its window."""

    grid: Grid

    def __post_init__(self) -> None:
        grid = self.grid
        assert grid.members is not None
        self.size, self.time_axis = len(grid.members), grid.time_axis
        self.crs_info, self.region = grid.crs_info, grid.region

    def _place(self, keep: Array, keep_plane: bool, by_date: bool) -> ProjectedSites:
        assert self.grid.members is not None
        kept = np.zeros(self.grid.size, bool)
        kept[self.grid.members[keep]] = True
        return replace(self.grid)._place(kept, keep_plane, by_date)


def _stretched(axis: Axis, first: Axis, cell: float | None, foreign: bool) -> Axis:
    """An axis made comparable with the first: by its unit if it can be, or else cell for cell."""
    if axis.metres and first.metres:
        return replace(axis, stretch=axis.metres / first.metres)
    if (foreign or axis.days or first.days) and axis.cell and cell:
        return replace(axis, stretch=cell / axis.cell)
    return axis
