"""The dependent wild bootstrap (Shao 2010)."""

from geoboot.methods.wild.method import WildBootstrap

__all__ = ["WildBootstrap"]
