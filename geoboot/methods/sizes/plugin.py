"""The two-pilot plug-in rule of Nordman and Lahiri (2004, section 7)."""

from typing import TYPE_CHECKING

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.sites import Sites
from geoboot.geometry.regions import volume
from geoboot.methods.sizes.choice import TOO_THIN, bounded, spacing, whole_cells

if TYPE_CHECKING:
    from geoboot.methods.sizes.base import SizedMethod

#: The factors of the pilots for the variance and for the bias, as their section 8.2 recommends.
PILOTS = (0.5, 0.5)


def plugin_lengths(
    method: "SizedMethod", sites: Sites, influence: Array, pilots: tuple[float, float] = PILOTS
) -> Array:
    """(d,): the optimal size of their Theorem 5.1, with the bias and the variance estimated."""
    ndim, order, largest = sites.ndim, method._bias_order, method._largest(sites)
    level, slope = (
        factor * spacing(sites) * sites.n ** (1 / (ndim + 2 * order + extra))
        for factor, extra in zip(pilots, (0, 2), strict=True)
    )
    short, (near, far) = _at_pilot(method, sites, influence, slope, (1, 2))
    bias = (far - near) * short**order / (1 - 0.5**order)
    (variance,) = _at_pilot(method, sites, influence, level, (1,))[1]
    relative = np.divide(bias, variance, out=np.zeros_like(bias), where=variance > 0)
    balance = order * np.mean(relative**2) * volume(sites) / (ndim * method._noise(sites))
    return bounded(sites, balance ** (1 / (ndim + 2 * order)), largest)


def _at_pilot(
    method: "SizedMethod", sites: Sites, influence: Array, length: float, multiples: tuple[int, ...]
) -> tuple[float, list[Array]]:
    """The variances at multiples of a pilot length, which shrinks until all of them fit."""
    for shrunk in length * 0.8 ** np.arange(20):
        lengths = whole_cells(sites, np.full(sites.ndim, shrunk))
        try:
            variances = [method._variance(sites, influence, each * lengths) for each in multiples]
        except TooFewSites:
            continue
        return float(np.exp(np.log(lengths).mean())), variances
    raise TooFewSites(TOO_THIN)
