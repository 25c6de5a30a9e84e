"""Honest error bars on spatial data. Importing it adds ``.spboot`` to GeoPandas and xarray."""

from geoboot import accessors, api, datasets  # noqa: F401
from geoboot.core.errors import GeobootError, GeobootWarning  # noqa: F401
from geoboot.results.result import Result  # noqa: F401

__version__ = "0.1.0"

globals().update(api._found)
