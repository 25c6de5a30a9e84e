"""The shape of a subsample, as a mask of whole cells."""

from functools import reduce
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array
from geoboot.core.sites import Lattice, Sites
from geoboot.geometry import regions
from geoboot.geometry.cover import polygon_cover, ring_segments
from geoboot.geometry.windows import bounding_slices

SHAPES = ("region", "square", "circle")


def template(shape: Any, sites: Sites, counts: Array) -> Array:
    """The cells of a shape whose bounding square is ``counts`` cells along each axis.

    A polygon or a region takes the cells that it covers at least half as well as it covers any.
    """
    if shape == "square" or sites.ndim == 1:
        return np.ones(counts, bool)
    if shape == "circle":
        return _ball(counts, on_a_site=isinstance(sites, Lattice))
    shares = _region_shares(sites, counts) if shape == "region" else _polygon_shares(shape, counts)
    mask = shares >= (0.5 - 1e-6) * shares.max()
    return mask[bounding_slices(mask)]


def _ball(counts: Array, on_a_site: bool) -> Array:
    """On a lattice, the paper centres it on a site, so an even diameter spans one more cell."""
    spans = counts // 2 * 2 + 1 if on_a_site else counts
    axes = [
        (2 * np.arange(span) + 1 - span) / count for span, count in zip(spans, counts, strict=True)
    ]
    return reduce(np.add.outer, [along**2 for along in axes]) <= 1 + 1e-9


def _polygon_shares(polygon: Any, counts: Array) -> Array:
    """The polygon keeps its proportions. In three dimensions it is the base of a prism."""
    low, high = np.reshape(polygon.bounds, (2, 2))
    unit = shapely.transform(polygon, lambda xy: (xy - low) / max(high - low))
    lines = [np.linspace(0, 1, count + 1) for count in counts[:2]]
    shares = polygon_cover(*ring_segments(unit), lines).share
    return np.multiply.outer(shares, np.ones(counts[2:]))


def _region_shares(sites: Sites, counts: Array) -> Array:
    """Each axis is scaled on its own, so that the region fills the square (section 7)."""
    if not isinstance(sites, Lattice):
        spacing = regions.sides(sites) / counts
        return regions.cover(sites, regions.grid_lines(sites, spacing)).share
    shares = regions.footprint(sites)[regions.footprint_slices(sites)]
    if shares.all():
        return np.ones(counts)
    for count in counts:
        # The cumulative sum is linear within a cell. Each turn moves the next axis to the front.
        edges = np.linspace(0, len(shares), count + 1)
        cell = np.minimum(edges.astype(int), len(shares) - 1)
        totals = np.cumsum(shares, axis=0, dtype=float)[cell].T - shares[cell].T * (
            cell + 1 - edges
        )
        shares = np.moveaxis(np.diff(totals).T, 0, -1)
    return shares
