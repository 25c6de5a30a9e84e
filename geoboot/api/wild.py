"""The dependent wild bootstrap."""

from geoboot.methods.wild import WildBootstrap

__all__ = ["WildBootstrap"]
