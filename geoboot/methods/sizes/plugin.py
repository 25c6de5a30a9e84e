"""The two-pilot plug-in rule of Nordman and Lahiri (2004, section 7)."""

from typing import TYPE_CHECKING

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sites import Sites
from geoboot.geometry.regions import volume
from geoboot.methods.sizes.choice import first_fit, spacing

if TYPE_CHECKING:
    from geoboot.methods.sizes.base import SizedMethod

#: The factors of the pilots for the variance and for the bias, as their section 8.2 recommends.
PILOTS = (0.5, 0.5)


def plugin_length(
    method: "SizedMethod", sites: Sites, influence: Array, pilots: tuple[float, float] = PILOTS
) -> float:
    """The optimal size of their Theorem 5.1, with the bias and the variance estimated."""
    ndim, order = sites.ndim, method._bias_order
    level, slope = (
        factor * spacing(sites) * sites.n ** (1 / (ndim + 2 * order + extra))
        for factor, extra in zip(pilots, (0, 2), strict=True)
    )

    def at(lengths: Array) -> Array:
        return method._variance(sites, influence, lengths)

    short, far = first_fit(lambda lengths: at(2 * lengths), sites, np.full(ndim, slope))
    _, near = first_fit(at, sites, short)
    _, variance = first_fit(at, sites, np.full(ndim, level))
    bias = (far - near) * short.prod() ** (order / ndim) / (1 - 0.5**order)
    relative = np.divide(bias, variance, out=np.zeros_like(bias), where=variance > 0)
    balance = order * np.mean(relative**2) * volume(sites) / (ndim * method._noise(sites))
    return float(balance ** (1 / (ndim + 2 * order)))
