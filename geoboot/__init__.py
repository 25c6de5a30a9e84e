"""Honest error bars on spatial data. Importing it adds ``.spboot`` to GeoPandas and xarray."""

from geoboot import accessors as _accessors  # noqa: F401
from geoboot import datasets
from geoboot.api.accuracy import accuracy
from geoboot.api.geostatistics import krige, simulate, variogram
from geoboot.api.hypothesis_tests import moment_test, normality_test
from geoboot.api.model_statistics import CovarianceParameters, GLSMean, PluginKriging, gls_mean
from geoboot.api.models import from_model
from geoboot.api.plots import plot_blocks, plot_resample
from geoboot.api.resampling import blocks, resample
from geoboot.api.sizes import block_size, shape_constants
from geoboot.api.statistics import corr, estimate, mean, quantile, ratio, regress, var
from geoboot.api.totals import total
from geoboot.api.trends import trend
from geoboot.core.errors import GeobootError, GeobootWarning
from geoboot.geostat.covariance import Covariance
from geoboot.methods.base import Method
from geoboot.methods.block import BlockBootstrap
from geoboot.methods.calibrated import Calibrated
from geoboot.methods.likelihood import EmpiricalLikelihood
from geoboot.methods.regional import BlockKriging, Stratified
from geoboot.methods.semiparametric import SemiParametric
from geoboot.methods.subsampling import Subsampling
from geoboot.methods.wild import WildBootstrap
from geoboot.results.block_size import BlockSize
from geoboot.results.hypothesis import HypothesisTest
from geoboot.results.result import Result
from geoboot.results.shape_constants import ShapeConstants
from geoboot.results.variogram import Variogram
from geoboot.statistics.base import Statistic
from geoboot.statistics.equations import EstimatingEquations
from geoboot.statistics.smooth import SmoothFunction

__version__ = "0.1.0"

__all__ = [
    "BlockBootstrap",
    "BlockKriging",
    "BlockSize",
    "Calibrated",
    "Covariance",
    "CovarianceParameters",
    "EmpiricalLikelihood",
    "EstimatingEquations",
    "GLSMean",
    "GeobootError",
    "GeobootWarning",
    "HypothesisTest",
    "Method",
    "PluginKriging",
    "Result",
    "SemiParametric",
    "ShapeConstants",
    "SmoothFunction",
    "Statistic",
    "Stratified",
    "Subsampling",
    "Variogram",
    "WildBootstrap",
    "accuracy",
    "block_size",
    "blocks",
    "corr",
    "datasets",
    "estimate",
    "from_model",
    "gls_mean",
    "krige",
    "mean",
    "moment_test",
    "normality_test",
    "plot_blocks",
    "plot_resample",
    "quantile",
    "ratio",
    "regress",
    "resample",
    "shape_constants",
    "simulate",
    "total",
    "trend",
    "var",
    "variogram",
]
