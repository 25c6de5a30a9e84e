"""The block bootstrap."""

from geoboot.methods.block import BlockBootstrap

__all__ = ["BlockBootstrap"]
