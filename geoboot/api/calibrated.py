"""The default method."""

from geoboot.methods.calibrated import Calibrated

__all__ = ["Calibrated"]
