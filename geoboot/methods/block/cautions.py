"""The reasons not to trust a block bootstrap that follow from where its blocks lie."""

import numpy as np

from geoboot.geometry.blocks import Layout
from geoboot.geometry.blocks.layout import FEWEST_BLOCKS
from geoboot.geometry.regions import volume

#: Resamples this much larger than the sample give a standard error about a tenth too small.
_MOST_EXCESS = 1.25


def cautions(layout: Layout) -> tuple[str, ...]:
    """One sentence or two for each."""
    found = []
    sites, plan = layout.sites, layout.plan
    size = f"size={sites.units.describe(layout.lengths)}"
    if not layout.is_enough:
        count, reach = layout.spread
        if count < FEWEST_BLOCKS * (1 - 1e-6):
            cause = (
                f"{size} leaves too few blocks: about {np.floor(10 * count + 1e-6) / 10:g} "
                f"independent source block(s), where {FEWEST_BLOCKS} are needed. The interval is "
                "too narrow."
            )
        else:
            cause = (
                f"Blocks of {size} fit in only {reach:.0%} of the region, so the resamples leave "
                "out the rest."
            )
        found.append(f"{cause} {layout.advice}")
    excess = len(layout.complete) * layout.lengths.prod() / volume(sites)
    if not plan.clip and excess > _MOST_EXCESS:
        found.append(
            f"With boundary='cube', resamples cover {excess:.2g} times the region, so the standard "
            f"error is about {1 - excess**-0.5:.0%} too small. Use boundary='clip'."
        )
    if plan.on_sites:
        found.append(
            "anchor='sites' draws crowded places too often, so its variance is wrong where the "
            "sites are spread unevenly (Lahiri and Zhu 2006, Proposition 1). Use anchor='grid'."
        )
    return tuple(found)
