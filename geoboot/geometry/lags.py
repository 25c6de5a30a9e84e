"""Sums of products by lag, for any sites: the correlogram that a plug-in size starts from."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array, extent
from geoboot.core.sites import Lattice, Sites

#: The most bins in the grid that the sites are put on.
_MOST_BINS = 2**16
#: Sites that fill fewer bins than this lie in a few far-apart groups, and need a closer look.
_FEWEST_FILLED = 16
#: Sites on a regular grid must not sit on the bins' edges, where rounding would decide.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class LagGrid:
    """Sites put in bins, and the lags at which pairs of them occur, shortest first.

    Attributes
    ----------
    bins
        (n,): each site's flat position on a torus of ``shape``.
    width
        The longest side of a bin.
    places
        (m,): each lag's flat position on the torus.
    lags
        (d, m): their absolute lengths along each axis.
    rings
        (m,): the longest of those, in whole bins.
    """

    bins: Array
    shape: tuple[int, ...]
    width: float
    places: Array
    lags: Array
    rings: Array

    def sums(self, values: Array) -> Array:
        """The total of (n,) values in each bin."""
        return np.bincount(self.bins, values, np.prod(self.shape)).reshape(self.shape)

    def products(self, sums: Array) -> Array:
        """(m,): at each lag, the sum of products over the ordered pairs of bins."""
        return _autocorrelation(sums).ravel()[self.places]


def _autocorrelation(grid: Array) -> Array:
    waves = scipy.fft.rfftn(grid)
    return scipy.fft.irfftn(waves.real**2 + waves.imag**2, grid.shape)


def lag_grid(sites: Sites) -> LagGrid:
    """The grid for these sites, which scales exactly with the unit of their coordinates."""
    return sites.shared("lag grid", lambda: _lag_grid(sites))


def _lag_grid(sites: Sites) -> LagGrid:
    offsets = np.subtract(sites.coordinates, extent(sites.coordinates)[0], order="F").T
    if isinstance(sites, Lattice):
        spans = offsets.max(axis=1) + sites.spacing
        coarsening = np.floor(_side(spans, _MOST_BINS) / sites.spacing + 0.5 + _NUDGE)
        widths = sites.spacing * np.maximum(coarsening, 1)
        index = np.floor((offsets + sites.spacing[:, None] / 2) / widths[:, None])
        folded = False
    else:
        width, folded = _width_for_points(offsets)
        widths = np.full(sites.ndim, width)
        index = np.floor(offsets / width + _NUDGE)
    periods = 2 * index.max(axis=1) + 1
    if folded:
        periods = np.minimum(periods, 2 * _MOST_BINS ** (1 / sites.ndim))
    shape = tuple(scipy.fft.next_fast_len(int(period), real=True) for period in periods)
    bins = np.ravel_multi_index(tuple(index.astype(np.int64)), shape, mode="wrap")
    filled = np.bincount(bins, minlength=np.prod(shape)).reshape(shape) > 0
    places = np.flatnonzero(_autocorrelation(filled.astype(float)) > 0.5)
    steps = np.array(np.unravel_index(places, shape))
    lags = np.minimum(steps, np.array(shape)[:, None] - steps) * widths[:, None]
    reach = lags.max(axis=0) / widths.max()
    order = np.argsort(reach)
    rings = np.ceil(reach[order] - _NUDGE).astype(int)
    return LagGrid(bins, shape, float(widths.max()), places[order], lags[:, order], rings)


def _side(spans: Array, count: float) -> float:
    """The side of ``count`` cubes that fill a box, even one thinner than a cube."""
    ordered = np.sort(spans)[::-1]
    return float(np.max((np.cumprod(ordered) / count) ** (1 / np.arange(1, len(spans) + 1))))


def _width_for_points(offsets: Array) -> tuple[float, bool]:
    """About the distance between neighbours, and whether the grid must be folded to be held.

    Folding lays far-apart groups over one another, which adds noise to a correlogram but no bias.
    """
    spans, n = offsets.max(axis=1), offsets.shape[1]
    finest = _side(spans, _MOST_BINS) or 1.0

    def count(width: float) -> int:
        index = np.floor(offsets / width + _NUDGE).astype(np.int64)
        period = round(_MOST_BINS ** (1 / len(offsets)))
        flat = np.ravel_multi_index(tuple(index), (period,) * len(index), mode="wrap")
        return int(np.count_nonzero(np.bincount(flat)))

    width = max(_side(spans, n), finest)
    filled = count(width)
    if filled < min(_FEWEST_FILLED, n / 4):
        closer = (width / 4**step for step in range(1, 12))
        width = next((each for each in closer if count(each) >= _FEWEST_FILLED), width)
        filled = count(width)
    # Halve the bins for as long as that tells sites apart; it does not if they are repeated.
    while filled < n / 3 and (width / 2 >= finest or filled < _MOST_BINS / 64):
        finer = count(width / 2)
        if finer < 1.5 * filled:
            break
        width, filled = width / 2, finer
    return width, width < finest
