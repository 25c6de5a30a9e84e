"""Spatial blockwise empirical likelihood (Van Hala, Nordman and Zhu 2015)."""

from geoboot.methods.likelihood.method import EmpiricalLikelihood

__all__ = ["EmpiricalLikelihood"]
