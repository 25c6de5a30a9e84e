"""Regression: least squares, robust losses, and generalised linear models."""

from geoboot.statistics.regression.statistic import Regression

__all__ = ["Regression"]
