"""Tapered blocks (Paparoditis and Politis 2001; Shao 2010, section 2.1)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.geometry.blocks import Scheme
from geoboot.geometry.blocks.scheme import Tabled

#: The slope of the trapezoid that gives the variance estimate its least squared error.
BEST_SLOPE = 0.43


def check_taper(taper: Any) -> float | None:
    """The share of a block's side that each slope takes, or None for no taper."""
    if taper is None or isinstance(taper, bool):
        return BEST_SLOPE if taper else None
    if not isinstance(taper, Real) or not 0 <= float(taper) <= 0.5:
        raise GeobootError(
            f"taper={taper!r} cannot be used. Give True, or the share of a block's side that each "
            f"slope takes, from 0 to 0.5; True stands for {BEST_SLOPE}."
        )
    return float(taper) or None


@dataclass(frozen=True)
class Trapezoid:
    """A window on (0, 1) that rises over ``slope`` from each end, with a mean square of one."""

    slope: float

    def __call__(self, places: Array) -> Array:
        height = np.minimum(np.minimum(places, 1 - places) / self.slope, 1)
        return height / np.sqrt(1 - 4 * self.slope / 3)

    @property
    def fill(self) -> float:
        """The side of the plain block whose variance estimate is as noisy as a tapered one's."""
        window = self((np.arange(200) + 0.5) / 200)
        return float(1.5 * np.sum(np.correlate(window, window, "full") ** 2) / 200**3)


def tapered_sums(scheme: Scheme, influence: Array, shares: Array, slope: float) -> Tabled:
    """The tile sums of the tapered influence values, and last those of the sites' shares.

    Cutting a tapered block would bring back the sharp edge that the taper removes. So a clipped
    tile takes a whole block, scaled to the variance and the mean weight of its own volume.
    """
    parts = scheme.layout.shares
    blocks = scheme.block_sums(influence, Trapezoid(slope)).T
    weight = scheme.block_sums(shares[:, None]).mean() * parts.sum() / np.sqrt(parts).sum()
    table = np.vstack([blocks, np.full(blocks.shape[1], weight)])
    return Tabled(table[:, None], np.zeros(len(parts), np.intp), np.sqrt(parts))
