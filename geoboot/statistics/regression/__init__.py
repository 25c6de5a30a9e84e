"""Regression: least squares, robust losses, and the binomial and Poisson families."""

from geoboot.statistics.regression.statistic import Regression

__all__ = ["Regression"]
