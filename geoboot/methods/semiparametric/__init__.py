"""The semi-parametric bootstrap: remove the trend, whiten, resample, recolour."""

from geoboot.methods.semiparametric.method import SemiParametric

__all__ = ["SemiParametric"]
