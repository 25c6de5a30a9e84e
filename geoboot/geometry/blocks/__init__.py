"""Tiles, source blocks, and the resampling of the one from the other."""

from geoboot.geometry.blocks.exact import Exact
from geoboot.geometry.blocks.gridded import Gridded
from geoboot.geometry.blocks.layout import BlockLayout, Plan, layouts_kept
from geoboot.geometry.blocks.scheme import Scheme

__all__ = ["BlockLayout", "Plan", "Scheme", "scheme_for"]


def scheme_for(layout: BlockLayout) -> Scheme:
    """Exact membership where it is affordable, and a fine grid otherwise. It is built once."""
    kind = Exact if Exact.affords(layout) else Gridded
    return layout.sites.recent("schemes", layout, lambda: kind(layout), layouts_kept(layout.sites))
