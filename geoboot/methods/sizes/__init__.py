"""Sizes picked from the data, for any method whose variance is cheap to find."""

from geoboot.methods.sizes.base import SizedMethod
from geoboot.methods.sizes.choice import Choice, Curve

__all__ = ["Choice", "Curve", "SizedMethod"]
