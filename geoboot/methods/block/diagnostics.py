"""The reasons not to trust a block bootstrap that follow from where its blocks lie."""

import numpy as np

from geoboot.core.arrays import Array, group_sums
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import TooFewSites
from geoboot.core.sample import Sample
from geoboot.geometry.blocks import BlockLayout, Scheme
from geoboot.geometry.blocks.layout import FEWEST_BLOCKS, LEAST_REACH
from geoboot.geometry.blocks.tiles import tile_of_sites
from geoboot.geometry.regions import volume

#: Resamples this much larger than the sample give a standard error about a tenth too small.
_MOST_EXCESS = 1.25
#: Below ``FEWEST_BLOCKS``, because chance alone fills the blocks of a small sample unevenly.
_FEWEST_FILLED = 5
#: The sums of this many tiles give a variance to about a tenth.
_AMPLE_TILES = 200


def layout_diagnostics(layout: BlockLayout) -> tuple[str, ...]:
    """Warnings for blocks that are too few or badly placed, whatever the sites in them."""
    found = []
    sites, plan = layout.sites, layout.plan
    size = f"size={sites.units.describe(layout.lengths)}"
    if not layout.is_enough:
        count, reach = layout.spread
        if count < FEWEST_BLOCKS * (1 - 1e-6):
            code, cause = (
                "too_few_blocks",
                (
                    f"{size} leaves too few blocks: about {np.floor(10 * count + 1e-6) / 10:g} "
                    f"independent source block(s), where {FEWEST_BLOCKS} are needed. The interval "
                    "is too narrow."
                ),
            )
        else:
            code, cause = (
                "blocks_miss_sites",
                (
                    f"Blocks of {size} fit in only {reach:.0%} of the region, so the resamples "
                    "leave out the rest."
                ),
            )
        found.append(Diagnostic(code, f"{cause} {layout.advice}"))
    excess = len(layout.complete) * layout.lengths.prod() / volume(sites)
    if not plan.clip and excess > _MOST_EXCESS:
        found.append(
            Diagnostic(
                "oversized_resamples",
                f"With boundary='cube', resamples cover {excess:.2g} times the region, so the "
                f"standard error is about {1 - excess**-0.5:.0%} too small. Use boundary='clip'.",
            )
        )
    if plan.on_sites:
        found.append(
            Diagnostic(
                "site_anchors",
                "anchor='sites' draws crowded places too often, so its variance is wrong where "
                "the sites are spread unevenly (Lahiri and Zhu 2006, Proposition 1). Use "
                "anchor='grid'.",
            )
        )
    return tuple(found)


def crowding(scheme: Scheme, sample: Sample) -> tuple[str, ...]:
    """The blocks may cover the region well and still miss its sites, or hold them in a few."""
    layout = scheme.layout
    if sample.weights is None:
        weights = scheme.block_counts / sample.n
    else:
        weights = scheme.block_sums(sample.shares[:, None])
    held = weights.mean() * volume(layout.sites) / layout.lengths.prod()
    size = f"size={layout.sites.units.describe(layout.lengths)}"
    if held < 1e-3 / layout.sites.n:
        raise TooFewSites(
            f"No site lies in any block of {size} that fits inside the region. Give a wider "
            "region=, or use method='auto'."
        )
    if not layout.is_enough or layout.plan.on_sites:
        return ()
    if held < LEAST_REACH:
        return (
            Diagnostic(
                "blocks_miss_sites",
                f"Most sites lie at the region's edge, where blocks of {size} seldom reach: a "
                f"resample holds {held:.0%} as many as the sample. Give a wider region=, or use "
                "method='auto'.",
            ),
        )
    count = held * weights.mean() / np.mean(weights**2)
    if count < _FEWEST_FILLED:
        return (
            Diagnostic(
                "too_few_blocks",
                f"At {size}, the sites or their weights crowd into too few blocks: about "
                f"{count:.2g}. The interval is too narrow. Use a smaller size, or method='auto'.",
            ),
        )
    return ()


def may_miss_edges(layout: BlockLayout, influence: Array, variances: Array) -> bool:
    """A cheap first look: the tiles hold every site once, so they see the variance at the edge."""
    if layout.shares.sum() < _AMPLE_TILES:
        return True
    sums = group_sums(tile_of_sites(layout), influence, len(layout.complete))
    return bool(np.any(variances < 0.75 * np.sum(sums**2, axis=0)))
