"""The constants of a template's shape that set the bias and variance of subsampling."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import scipy
import shapely

from geoboot.core.arrays import Array, batches, group_sums
from geoboot.core.errors import GeobootError, check_memory

#: A mask whose outline changes at more places than this along an axis is a picture of a curve.
_MOST_STEPS = 8


@dataclass(frozen=True, eq=False)
class Shape:
    """A shape, scaled so that the longest side of its bounding box is 1.

    Attributes
    ----------
    volume, box
        The volumes of the shape and of its bounding box.
    facets
        (m, d): the normals of the pieces of its boundary, each as long as its piece is large.
    """

    k0: float
    volume: float
    box: float
    facets: Array

    @property
    def ndim(self) -> int:
        return self.facets.shape[1]

    def bias_weights(self, lags: Array) -> Array:
        """(m,): the rate at which a shift along each of (m, d) lags uncovers the shape."""
        weights = np.empty(len(lags))
        for part in batches(len(lags), len(self.facets)):
            weights[part] = np.abs(lags[part] @ self.facets.T).sum(axis=1) / 2
        return weights

    def covariance_sums(self, covariance: Callable[[Array], Array]) -> tuple[float, float]:
        """``tau ** 2`` and ``B0``, for a covariance given as a function of integer lags.

        Lags near the origin are summed one by one. Each shell beyond them is three times as wide
        and is sampled three times as coarsely, so a long range costs little more than a short one.
        """
        reach = {1: 1093, 2: 121, 3: 22}[self.ndim]
        lags = np.indices((2 * reach + 1,) * self.ndim).reshape(self.ndim, -1).T - float(reach)
        weights = self.bias_weights(lags) / self.volume
        outer = np.abs(lags).max(axis=1) > reach // 3
        total = bias = scale = 0.0
        for shell in range(20):
            step = 3.0**shell
            terms = covariance(lags * step) * step**self.ndim
            total += float(terms.sum())
            bias += step * float(terms @ weights)
            change = step * float(np.abs(terms) @ weights)
            scale += change
            if change <= 1e-9 * scale:
                return total, bias
            if shell == 0:
                lags, weights = lags[outer], weights[outer]
        raise GeobootError(
            "The covariance falls too slowly with distance for its sum over all lags to be finite, "
            "so no size is optimal. Give a covariance that falls to zero."
        )


def mask_k0(mask: Array) -> float:
    """K0 of a union of cells: the integral of its squared autocorrelation, over its volume cubed.

    The autocorrelation is multilinear between whole shifts, so the integral is exact.
    """
    padded = [scipy.fft.next_fast_len(2 * side + 1, real=True) for side in mask.shape]
    check_memory(
        40 * np.prod(padded, dtype=float), f"A mask of shape {mask.shape}", "Give a coarser mask."
    )
    spectrum = np.abs(scipy.fft.rfftn(mask.astype(float), padded)) ** 2
    overlap = weighted = scipy.fft.irfftn(spectrum, padded)
    for axis in range(mask.ndim):
        weighted = scipy.ndimage.convolve1d(weighted, [1 / 6, 2 / 3, 1 / 6], axis, mode="wrap")
    return float(np.vdot(overlap, weighted) / float(np.count_nonzero(mask)) ** 3)


def crop(mask: Array) -> Array:
    """The smallest box of a mask that holds all its true cells."""
    return mask[scipy.ndimage.find_objects(mask.view(np.uint8))[0]]


def mask_shape(mask: Array) -> Shape:
    """The shape of a boolean array with at least one true cell."""
    mask = crop(mask)
    side, ndim = max(mask.shape), mask.ndim
    k0 = mask_k0(mask)
    facets = _mask_facets(mask) / side ** (ndim - 1)
    return Shape(k0, np.count_nonzero(mask) / side**ndim, mask.size / side**ndim, facets)


def _mask_facets(mask: Array) -> Array:
    # The stairs of a pictured curve all face along the axes. Smoothing finds its true normals.
    facets, curved = [], []
    for axis in range(mask.ndim):
        faces = np.moveaxis(np.diff(mask, axis=axis, prepend=False, append=False), axis, 0)
        if mask.ndim > 1 and faces.reshape(len(faces), -1).any(axis=1).sum() > _MOST_STEPS:
            curved.append(axis)
        else:
            facets.append(np.count_nonzero(faces) * np.eye(mask.ndim)[[axis]])
    if curved:
        padded = np.pad(mask, 5).astype(float)
        spread = [1.0 if axis in curved else 0.0 for axis in range(mask.ndim)]
        slopes = np.zeros((*padded.shape, mask.ndim))
        for axis in curved:
            order = np.arange(mask.ndim) == axis
            slopes[..., axis] = scipy.ndimage.gaussian_filter(padded, spread, order.astype(int))
        facets.append(_merged(slopes[np.abs(slopes).max(axis=-1) > 1e-9]))
    return np.concatenate(facets)


def _merged(facets: Array) -> Array:
    """Add up the facets that face nearly the same way, when there are many."""
    if len(facets) <= 1000:
        return facets
    fineness = 256 if facets.shape[1] == 2 else 16
    directions = np.rint(fineness * facets / np.linalg.norm(facets, axis=1, keepdims=True))
    keys = directions @ (2.0 * fineness + 1) ** np.arange(facets.shape[1])
    distinct, groups = np.unique(keys, return_inverse=True)
    return group_sums(groups, facets, len(distinct))


GEOPANDAS_SHAPES = gpd.GeoSeries, gpd.GeoDataFrame, gpd.array.GeometryArray


def check_polygon(shape: Any, argument: str = "shape") -> Any:
    """A valid (Multi)Polygon with an area, from a shapely geometry or a GeoSeries."""
    polygon = shape.union_all() if isinstance(shape, GEOPANDAS_SHAPES) else shape
    if isinstance(polygon, shapely.Geometry):
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(polygon)))
        parts = parts[shapely.area(parts) > 0]
        if len(parts):
            return shapely.multipolygons(parts) if len(parts) > 1 else parts[0]
    raise GeobootError(
        f"{argument}={str(shape)[:60]} has no area. Give a shapely polygon, such as "
        "shapely.box(0, 0, 2, 1)."
    )


def polygon_mask(polygon: Any, counts: Array) -> Array:
    """Which cells have their centre in a polygon, on a grid laid over its bounding box."""
    low, high = np.reshape(polygon.bounds, (2, 2))
    # The copy keeps the digits of a small shape far from the origin, and is ours to prepare.
    unit = shapely.transform(polygon, lambda xy: (xy - low) / (high - low))
    shapely.prepare(unit)
    # A centre on the outline is nudged off it, so that rounding does not decide its side.
    x, y = ((np.arange(count) + 0.5) / count for count in counts)
    return shapely.intersects_xy(unit, x[:, None] - 1e-7, y - 0.7e-7)


def polygon_shape(polygon: Any) -> Shape:
    """The shape of a valid (Multi)Polygon. K0 comes from a fine mask; the rest is exact."""
    low, high = np.reshape(polygon.bounds, (2, 2))
    side = max(high - low)
    unit = shapely.transform(polygon, lambda xy: (xy - low) / side)
    rings = shapely.get_rings(shapely.get_parts(unit))
    edges = np.concatenate([np.diff(shapely.get_coordinates(ring), axis=0) for ring in rings])
    facets = _merged(edges[edges.any(axis=1), ::-1] * [1, -1])

    # K0 is the same after any affine map, so a thin shape is first turned to fill a square.
    corners = shapely.get_coordinates(shapely.oriented_envelope(unit))
    to_square = np.linalg.inv(corners[[1, 3]] - corners[0])
    upright = shapely.transform(unit, lambda xy: (xy - corners[0]) @ to_square)
    count = int(min(2000, 400 / np.sqrt(upright.area)))
    mask = polygon_mask(upright, np.array([count, count]))
    if np.count_nonzero(mask) < 1000:
        raise GeobootError(
            f"The shape fills only {upright.area:.1g} of the rectangle round it, too little to "
            "measure. Give a more compact shape."
        )
    return Shape(mask_k0(mask), unit.area, float(np.prod((high - low) / side)), facets)
