"""Survey-sampling formulas, for sites that were drawn at random within strata."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array, group_sums
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.methods.base import Coupling
from geoboot.methods.regional.base import Errors, RegionMethod, ZoneDesign

#: Beyond this many degrees of freedom, survey reports use the normal quantile, as do we.
_MOST_FREEDOM = 120

_UNIFORM_STRATUM = Diagnostic(
    "uniform_stratum",
    "All sites of a large stratum are alike, so it adds nothing to the error; yet one site of the "
    "other kind there would move a share by more than two standard errors. The interval may be too "
    "narrow. Add sites to the large strata.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Stratified(RegionMethod):
    """The value over a region from a probability sample, with no spatial model.

    It implies ``target="region"``. A site stands for its stratum's area over its stratum's count of
    sites. The variance is that of the influence values within the strata, with divisors ``n - 1``
    and no correction for a finite population.

    Parameters
    ----------
    strata : hashable, GeoDataFrame, GeoSeries or DataArray, optional
        The column that names each site's stratum; polygons, labelled by their index; or a raster of
        classes. With none, the sites are a simple random sample.
    areas : mapping or Series, optional
        The area of each stratum within the region, in the ``unit`` of `total`. It is needed with a
        column; polygons and rasters are otherwise measured. With no strata, one number.

    Warns
    -----
    GeobootWarning
        Where a large stratum shows no variation, or a share is exactly 0 or 1.

    References
    ----------
    Olofsson, P., Foody, G. M., Herold, M., Stehman, S. V., Woodcock, C. E. and Wulder, M. A.
    (2014). Good practices for estimating area and assessing accuracy of land change. *Remote
    Sensing of Environment* 148, 42-57.

    Stehman, S. V. (2014). Estimating area and map accuracy for stratified random sampling when the
    strata are different from the map classes. *International Journal of Remote Sensing* 35,
    4923-4939.

    Examples
    --------
    >>> import geoboot
    >>> soil, _ = geoboot.datasets.meuse()
    >>> design = geoboot.Stratified("ffreq", areas={1: 125, 2: 215, 3: 160})
    >>> round(soil.spboot.mean("zinc", method=design).estimate)
    373
    """

    strata: Any = None
    areas: Any = None
    _symmetric = True

    def __post_init__(self) -> None:
        if self.areas is None:
            if self.strata is not None and isinstance(self.strata, Hashable):
                raise GeobootError(
                    f"Stratified({self.strata!r}) needs the strata's areas. Give areas={{label: "
                    "area, ...}, or the strata as polygons or as a raster."
                )
            return
        listed = isinstance(self.areas, Mapping | pd.Series)
        sizes = list(dict(self.areas).values()) if listed else [self.areas]
        numbers = all(isinstance(each, Real) and 0 <= float(each) < np.inf for each in sizes)
        if listed == (self.strata is None) or not numbers or not any(sizes):
            raise GeobootError(
                "areas= cannot be used. Give a mapping from each stratum to its area, a finite "
                "number of at least 0; or, with no strata, one number."
            )

    def __repr__(self) -> str:
        if self.strata is None:
            return "Stratified()"
        named = isinstance(self.strata, Hashable)
        return f"Stratified({repr(self.strata) if named else f'<{type(self.strata).__name__}>'})"


class StratifiedDesign(ZoneDesign):
    """Sites in the (n,) ``strata`` 0, 1, ..., which have these areas and two or more sites each."""

    def __init__(self, strata: Array, areas: Array) -> None:
        self._strata, self._counts = strata, np.bincount(strata)
        self.rows = np.arange(len(strata))
        self.weights = self.exposure = (areas / areas.sum() / self._counts)[strata]

    def errors(self, effects: Array, as_shares: Array) -> Errors:
        strata, counts = self._strata, self._counts
        deviations = effects - (group_sums(strata, effects, len(counts)) / counts[:, None])[strata]
        spans = np.ptp(effects, axis=0)
        deviations[np.abs(deviations) <= 1e-12 * spans] = 0
        scores = deviations * (self.weights * np.sqrt(counts / (counts - 1))[strata])[:, None]
        covariance = scores.T @ scores

        uniform = group_sums(strata, np.abs(deviations), len(counts)) == 0
        step = np.max(uniform[strata] * self.weights[:, None], axis=0) * spans
        fragile = np.any(as_shares & (step**2 > 4 * covariance.diagonal()))
        freedom = len(strata) - len(counts)
        return Errors(
            covariance,
            np.full(len(spans), freedom if freedom <= _MOST_FREEDOM else np.inf),
            np.zeros(len(spans)),
            Coupling(scores),
            (_UNIFORM_STRATUM,) * bool(fragile),
        )
