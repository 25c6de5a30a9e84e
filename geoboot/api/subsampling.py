"""Subsampling, the constants of its templates, and sizes chosen from the data."""

from typing import Any

import numpy as np
import shapely

from geoboot.core.errors import GeobootError, check_choice
from geoboot.geometry.shapes import check_polygon, mask_shape, polygon_shape
from geoboot.methods.subsampling import Subsampling
from geoboot.results.shape_constants import ShapeConstants

__all__ = ["ShapeConstants", "Subsampling", "shape_constants"]


def shape_constants(shape: Any) -> ShapeConstants:
    """The constants through which a template's shape sets the error of subsampling.

    Parameters
    ----------
    shape
        A shapely (Multi)Polygon or a GeoSeries; ``"square"`` or ``"circle"``; or a boolean array
        of 1 to 3 dimensions, whose axes are then the axes of the lags. Position and scale do not
        matter: the longest side of the bounding box is taken as 1.

    Examples
    --------
    >>> triangle = shape_constants(shapely.Polygon([(0, 0), (1, 0), (0, 1)]))
    >>> round(triangle.k0, 2), round(triangle.k1, 2)
    (0.4, 0.2)
    """
    if isinstance(shape, str):
        check_choice("shape", shape, ("square", "circle"))
        disc = shapely.Point(0, 0).buffer(1, quad_segs=128)
        shape = disc if shape == "circle" else disc.envelope
    if isinstance(shape, shapely.Geometry) or hasattr(shape, "union_all"):
        return ShapeConstants._of(polygon_shape(check_polygon(shape)))
    try:
        mask = np.asarray(shape)
    except ValueError:
        mask = np.empty(0)
    if not (1 <= mask.ndim <= 3 and np.isin(mask, (0, 1)).all() and mask.any()):
        raise GeobootError(
            f"shape (a {type(shape).__name__} of shape {mask.shape}) is not a polygon or a mask. "
            "Give a shapely polygon, or an array of 1 to 3 dimensions that holds only True and "
            "False, with at least one True."
        )
    return ShapeConstants._of(mask_shape(mask.astype(bool)))
