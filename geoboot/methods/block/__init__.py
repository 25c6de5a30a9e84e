"""The block bootstrap."""

from geoboot.methods.block.method import BlockBootstrap

__all__ = ["BlockBootstrap"]
