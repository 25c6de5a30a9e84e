"""A user's bins of distance and direction."""

from numbers import Real
from typing import Any

import numpy as np

from geoboot.core.errors import GeobootError, check_choice, check_count
from geoboot.core.sites import Sites
from geoboot.geostat.empirical import Bins, even_edges

_MOST_BINS = 10_000


def read_bins(
    sites: Sites, bins: Any, cutoff: Any, directions: Any, tolerance: Any, estimator: str
) -> Bins:
    """Check the arguments of ``variogram``, and measure them in the sample's coordinates."""
    check_choice("estimator", estimator, ("classical", "robust"))
    angles = _directions(sites, directions)
    if tolerance is None:
        tolerance = 90 / max(len(angles), 2) if len(angles) > 1 else 22.5
    elif not (angles and isinstance(tolerance, Real) and 0 < float(tolerance) <= 90):
        raise GeobootError(
            f"tolerance={tolerance!r} cannot be used. Give directions=, and the degrees to each "
            "side of them, up to 90."
        )
    return Bins(_edges(sites, bins, cutoff), angles, float(tolerance), estimator == "robust")


def _edges(sites: Sites, bins: Any, cutoff: Any) -> tuple[float, ...]:
    axis = sites.units.axes[0]
    if bins is None or np.ndim(bins) == 0:
        if isinstance(bins, str):
            raise GeobootError(
                f"bins={bins!r} is neither a count nor edges. Give a number of bins with cutoff=, "
                "or a list of edges."
            )
        count = 15 if bins is None else check_count("bins", bins, 1)
        if count > _MOST_BINS:
            raise GeobootError(f"bins={count:,} is over the limit of {_MOST_BINS:,}. Use fewer.")
        if cutoff is None:
            return even_edges(sites.coordinates, count)
        return tuple(np.linspace(0, axis.length(cutoff, "cutoff"), count + 1).tolist())
    if cutoff is not None:
        raise GeobootError(f"cutoff={cutoff!r} conflicts with the edges in bins=. Give only one.")
    zero = [str(edge).split()[:1] in (["0"], ["0.0"]) for edge in bins]
    edges = tuple(
        0.0 if no else axis.length(edge, "bins") for edge, no in zip(bins, zero, strict=True)
    )
    if len(edges) < 2 or np.any(np.diff(edges) <= 0):
        raise GeobootError(f"bins={bins!r} are not edges. Give two or more rising distances.")
    return edges


def _directions(sites: Sites, directions: Any) -> tuple[float, ...]:
    if directions is None:
        return ()
    if sites.ndim < 2 or sites.on_sphere:
        where = "over the globe" if sites.on_sphere else "on a line"
        raise GeobootError(
            f"Directions need sites in a plane, but these lie {where}. Leave them out."
        )
    angles = list(directions) if np.ndim(directions) == 1 else [directions]
    if not angles or not all(
        isinstance(each, Real) and np.isfinite(float(each)) for each in angles
    ):
        raise GeobootError(
            f"directions={directions!r} are not angles. Give degrees clockwise from north, such as "
            "[0, 45, 90, 135]."
        )
    return tuple(map(float, angles))
