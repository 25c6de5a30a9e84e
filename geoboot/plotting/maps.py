"""Maps: of zones, of blocks, and of the values at the sites."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.plotting.axes import MARKED, ORDINARY, OURS, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More sites than this would hide the blocks.
_MOST_SITES = 20_000
#: More dots than this along one side of a map would hide it.
_MOST_DOTS = 100


def draw_shapes(ax: "Axes", shapes: gpd.GeoSeries, values: Array, label: str, **style: Any) -> None:
    """Zones or points coloured by their values; those without one are grey and hatched."""
    known = np.isfinite(values)
    if not known.all():
        hatch = "///" if shapes.geom_type.str.contains("Polygon").any() else None
        shapes[~known].plot(ax=ax, color="0.93", edgecolor=ORDINARY, hatch=hatch, linewidth=0.4)
    if known.any():
        own: dict[str, Any] = {"legend": True, "legend_kwds": {"label": plain(label)}}
        if (shapes.geom_type == "Point").all():
            own["markersize"] = _marker_size(len(shapes))
        else:
            own |= {"edgecolor": "white", "linewidth": 0.4}
        frame = gpd.GeoDataFrame({"value": values[known]}, geometry=shapes.array[known])
        frame.plot("value", ax=ax, **own | style)
    _tidy(ax)


def draw_array(ax: "Axes", array: xr.DataArray, label: str, **style: Any) -> None:
    """A grid as an image, or a series as a line."""
    if array.ndim == 1:
        style.setdefault("color", OURS)
        array.plot.line(ax=ax, **style)
        ax.set_ylabel(label)
    else:
        if style.get("add_colorbar", True):
            style.setdefault("cbar_kwargs", {"label": plain(label)})
        _upright(array).plot.pcolormesh(ax=ax, **style)
        _tidy(ax)
    ax.set(title="", xlabel=plain(ax.get_xlabel()), ylabel=plain(ax.get_ylabel()))


def _upright(array: xr.DataArray) -> xr.DataArray:
    return array.transpose() if str(array.dims[0]).lower() in ("x", "lon", "longitude") else array


def stipple_shapes(ax: "Axes", shapes: gpd.GeoSeries, note: str) -> None:
    """Dots over some zones, or one on each point."""
    areal = shapes.geom_type.str.contains("Polygon").to_numpy(bool)
    if areal.any():
        shapes[areal].plot(ax=ax, facecolor="none", edgecolor="black", hatch="..", linewidth=0)
    if not areal.all():
        shapes[~areal].plot(ax=ax, color="black", markersize=2)
    ax.set_title(note, loc="right", fontsize="small")


def stipple_array(ax: "Axes", marked: xr.DataArray, note: str) -> None:
    """A dot in each marked cell of a grid; on a fine grid, in those on every few lines."""
    marked = _upright(marked).assign_coords({dim: marked[dim] for dim in marked.dims})
    marked = marked.thin(-(-max(marked.shape) // _MOST_DOTS))
    y, x = (
        marked[dim].values[at]
        for dim, at in zip(marked.dims, np.nonzero(marked.values), strict=True)
    )
    ax.scatter(x, y, s=min(120 / max(marked.shape), 8), color="black", linewidths=0)
    ax.set_title(note, loc="right", fontsize="small")


def draw_blocks(ax: "Axes", tiles: gpd.GeoDataFrame, sites: Array | None) -> None:
    """Complete and clipped tiles, with the (n, 2) sites on them."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles: list[Any] = []
    complete = tiles["complete"].to_numpy()
    for name, chosen, colour in (("complete", complete, OURS), ("clipped", ~complete, MARKED)):
        style: dict[str, Any] = {"facecolor": f"{colour}40", "edgecolor": colour, "linewidth": 0.8}
        handles.append(Patch(**style, label=f"{name} ({np.count_nonzero(chosen):,})"))
        if chosen.any():
            tiles.geometry[chosen].plot(ax=ax, zorder=1 + (name == "complete"), **style)
    if sites is not None and len(sites) <= _MOST_SITES:
        size = _marker_size(len(sites)) / 4
        ax.scatter(sites[:, 0], sites[:, 1], s=size, color="black", linewidths=0, zorder=3)
        handles.append(Line2D([], [], color="black", marker=".", linestyle="", label="sites"))
    ax.legend(handles=handles, loc="best", edgecolor="none", fontsize="small")
    _tidy(ax)


def draw_outline(ax: "Axes", outline: gpd.GeoSeries) -> None:
    """The edge of a region, behind what is already drawn."""
    outline.boundary.plot(ax=ax, color=ORDINARY, linewidth=0.8, zorder=0)


def _marker_size(count: int) -> float:
    return float(np.clip(8000 / count, 1, 30))


def _tidy(ax: "Axes") -> None:
    """Few ticks, since map coordinates are long numbers."""
    ax.locator_params(nbins=4)
