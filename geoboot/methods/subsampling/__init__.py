"""Spatial subsampling (Nordman and Lahiri 2004)."""

from geoboot.methods.subsampling.method import Subsampling

__all__ = ["Subsampling"]
