"""Subsampling, the constants of its templates, and sizes chosen from the data."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import shapely

from geoboot.api.options import with_shared_docs
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.core.errors import GeobootError, check_choice
from geoboot.core.units import SIZE_RULES, Size, check_size, is_rule
from geoboot.geometry.shapes import GEOPANDAS_SHAPES, check_polygon, mask_shape, polygon_shape
from geoboot.ingest.data import as_columns
from geoboot.ingest.single import one_sample
from geoboot.methods.base import as_method, check_pair
from geoboot.methods.sizes import SizedMethod
from geoboot.methods.sizes.for_mean import size_for_mean
from geoboot.results.block_size import BlockSize
from geoboot.results.shape_constants import ShapeConstants
from geoboot.statistics.moments import Mean


@with_shared_docs
def block_size(
    data: Any,
    column: Hashable | None = None,
    *,
    rule: str | None = None,
    method: Any = "block",
    pilots: tuple[float, float] | None = None,
    subregion: Size | None = None,
    region: Any = None,
    weights: Any = None,
    dim: Any = None,
    decode: bool | None = None,
) -> BlockSize:
    """The size that a rule picks for the mean of a column, with the curve behind it.

    Parameters
    ----------
    $data
    column : hashable, optional
        A name. A DataArray needs none.
    rule : str, optional
        ``"auto"``, ``"plugin"``, ``"empirical"`` or ``"volatility"``. By default, the method's own.
    method : Method or str, default "block"
        ``"block"``, ``"subsample"``, ``"wild"``, ``"likelihood"``, or one of their objects.
    pilots : tuple of float, optional
        For ``"plugin"``: the factors :math:`c_1, c_2` of Nordman and Lahiri (2004, section 7). The
        variance is estimated at :math:`c_1 n^{1/(d+2)}` spacings of the sites, and the bias from
        :math:`c_2 n^{1/(d+4)}` spacings and twice that. Both are 0.5 by default.
    subregion : float, str or tuple, optional
        For ``"empirical"``: the size of the subregions in which the candidates are tried.
    $region
    $weights
    $dim
    $decode

    Returns
    -------
    BlockSize
        The size, the method that has it, and the standard error at other sizes.

    Warns
    -----
    GeobootWarning
        Where the dependence reaches beyond every size that fits, or the variation lies along the
        edge.

    Notes
    -----
    A rule never picks a size that leaves too few blocks. With ``pilots`` or ``subregion`` it is
    applied as published: its size need only fit, and too large a one gets a warning.

    References
    ----------
    Nordman, D. J. and Lahiri, S. N. (2004). On optimal spatial subsample size for variance
    estimation. *Annals of Statistics* 32, 1981-2027. https://doi.org/10.1214/009053604000000779

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil.spboot.block_size("om", region=floodplain).rule
    'auto'
    """
    method = _with_rule(as_method(method), rule)
    for name, value, owner in [("pilots", pilots, "plugin"), ("subregion", subregion, "empirical")]:
        if value is not None and method.size != owner:
            raise GeobootError(
                f"{name}={value!r} belongs to rule={owner!r}, but the rule is {method.size!r}. "
                f"Give rule={owner!r}, or leave {name} out."
            )
    data, columns = as_columns(data, column=column)
    single = one_sample(data, columns, region=region, weights=weights, dim=dim, decode=decode)
    warn(*single.warnings)
    sample = single.sample
    sites, statistic = sample.sites, Mean()
    check_pair(method, sample, statistic)
    if not np.ptp(sample.values):
        warn(
            Diagnostic(
                "no_variation",
                "All the values are equal, so every size gives a standard error of zero.",
            )
        )

    factors = None if pilots is None else _checked(pilots)
    sides = None
    if subregion is not None:
        sides = sites.units.lengths(check_size(subregion, "subregion", ()), "subregion")
    choice, trace = size_for_mean(method, sample, factors, sides)
    warn(*choice.warnings)
    size = sites.units.size(choice.lengths)
    ordinary = float(np.linalg.norm(statistic.influence(sample)))
    return BlockSize(
        size, method.size, replace(method, size=size), column, sites.units, ordinary, trace
    )


def _with_rule(method: Any, rule: str | None) -> Any:
    if not isinstance(method, SizedMethod):
        raise GeobootError(
            f"{type(method).__name__} has no size to choose. Use method='block', 'subsample', "
            "'wild' or 'likelihood'."
        )
    if rule is None:
        rule = str(method.size) if is_rule(method.size) else "auto"
    check_choice("rule", rule, SIZE_RULES)
    sized: Any = method
    return replace(sized, size=rule)


def _checked(pilots: Any) -> tuple[float, float]:
    factors = list(pilots) if np.iterable(pilots) else []
    if len(factors) != 2 or not all(isinstance(c, Real) and 0 < float(c) <= 10 for c in factors):
        raise GeobootError(
            f"pilots={pilots!r} cannot be used. Give two numbers above 0 and at most 10, such as "
            "(1, 0.5)."
        )
    return float(factors[0]), float(factors[1])


def shape_constants(shape: Any) -> ShapeConstants:
    """The constants through which a template's shape sets the error of subsampling.

    Parameters
    ----------
    shape : shapely.Polygon, GeoSeries, str or array_like
        A shapely (Multi)Polygon or a GeoSeries; ``"square"`` or ``"circle"``; or a boolean array
        of 1 to 3 dimensions, whose axes are then the axes of the lags. Position and scale do not
        matter: the longest side of the bounding box is taken as 1.

    Returns
    -------
    ShapeConstants
        The constants, with methods for the best size and the efficiency of the shape.

    References
    ----------
    Nordman, D. J. and Lahiri, S. N. (2004). On optimal spatial subsample size for variance
    estimation. *Annals of Statistics* 32, 1981-2027. https://doi.org/10.1214/009053604000000779

    Examples
    --------
    >>> import geoboot, shapely
    >>> triangle = geoboot.shape_constants(shapely.Polygon([(0, 0), (1, 0), (0, 1)]))
    >>> round(triangle.k0, 2), round(triangle.k1, 2)
    (0.4, 0.2)
    """
    if isinstance(shape, str):
        check_choice("shape", shape, ("square", "circle"))
        disc = shapely.Point(0, 0).buffer(1, quad_segs=128)
        shape = disc if shape == "circle" else disc.envelope
    if isinstance(shape, (shapely.Geometry, *GEOPANDAS_SHAPES)):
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
