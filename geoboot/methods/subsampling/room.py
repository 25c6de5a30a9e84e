"""Whether a size leaves enough subsamples, and the largest size that does."""

from collections.abc import Callable

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, TooFewSites
from geoboot.core.sites import Lattice, Sites, whole_cells
from geoboot.geometry import regions
from geoboot.methods.sizes.choice import TOO_THIN
from geoboot.methods.subsampling.layout import Subsamples

#: The sites in use must fill this many subsamples, or the variance is too low and too noisy.
FEWEST_SUBSAMPLES = 6
#: Subsamples that hold a smaller share of the sites do not speak for the region.
_LEAST_USED = 0.4
_RATIO = 2 ** (1 / 6)
#: The search for a size that fits stops at this many tiles to the region's box.
_MOST_TILES = 2**16


def _worth(layout: Subsamples) -> float:
    """How many disjoint subsamples the sites in use would fill."""
    return layout.sites_used * layout.sites_each.sum() / np.sum(layout.sites_each**2)


def is_enough(layout: Subsamples) -> bool:
    """Whether there are enough subsamples, over enough of the region."""
    return (
        layout.count >= FEWEST_SUBSAMPLES
        and layout.sites_used >= _LEAST_USED * layout.spread * len(layout.bins)
        and _worth(layout) >= FEWEST_SUBSAMPLES - 1e-9
    )


def shortage(layout: Subsamples, sites: Sites, lengths: Array) -> str:
    """A sentence on why the subsamples are too few, or reach too few sites."""
    size, worth = sites.units.describe(lengths), min(_worth(layout), layout.count)
    if worth >= FEWEST_SUBSAMPLES:
        return (
            f"With size={size} the subsamples that fit reach only {layout.sites_used} of the "
            f"{sites.n} sites, so they may not speak for the whole region."
        )
    return (
        f"size={size} leaves too few subsamples: room for {np.floor(10 * worth) / 10:g} side by "
        f"side, where {FEWEST_SUBSAMPLES} are needed. The interval is too narrow."
    )


def check_cells(sites: Sites, lengths: Array) -> None:
    """Refuse a size that would round to no cell at all, which is usually a slip of units."""
    if isinstance(sites, Lattice) and np.any(lengths < (0.5 - 1e-6) * sites.spacing):
        raise GeobootError(
            f"size={sites.units.describe(lengths)} is less than half a cell. A plain number is in "
            f"the coordinates' units: give size={sites.units.describe(sites.spacing)} or more."
        )


def largest(sites: Sites, fill: float, layout_at: Callable[[Array], Subsamples]) -> Array:
    """(d,): the largest lengths that leave enough subsamples. Along a strip they are longer."""
    sides, fit = regions.sides(sites), regions.largest_fit(sites)
    spans = isinstance(sites, Lattice) and np.any(fit >= sides * (1 - 1e-6))
    caps = np.where(sides < 2 * fit, fit * (1 if spans else 0.8), np.inf)
    most = regions.volume(sites) / (FEWEST_SUBSAMPLES * fill)
    # The side at which a box, held back on the thin axes, reaches that volume.
    thin = np.cumprod([1, *np.sort(caps)[:-1]])
    side = np.max((most / thin) ** (1 / np.arange(sites.ndim, 0, -1)))
    tried = np.zeros(sites.ndim)
    while not tried.any() or np.prod(np.maximum(sides / side, 1)) < _MOST_TILES:
        lengths = whole_cells(sites, np.minimum(side, caps))
        if not np.array_equal(lengths, tried) and is_enough(layout_at(lengths)):
            return lengths
        tried, side = lengths, side / _RATIO
    raise TooFewSites(TOO_THIN)


def rising(sites: Sites, lengths: Array, most: Array) -> list[Array]:
    """Sizes from ``lengths`` up to ``most``."""
    steps = np.arange(np.log(np.max(most / lengths)) / np.log(_RATIO))
    return [*whole_cells(sites, np.minimum(lengths * _RATIO ** steps[:, None], most)), most]
