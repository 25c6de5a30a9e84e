"""Covariance models, variograms, kriging, simulation and the semi-parametric bootstrap."""

from typing import Any

import numpy as np

from geoboot.core.errors import GeobootError, check_count
from geoboot.core.run import seed_from
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.simulation import simulate_grid, simulate_points

__all__ = ["Covariance", "simulate"]


def simulate(
    sites: Any, covariance: Covariance, *, size: int | None = None, rng: Any = None
) -> Any:
    """Gaussian fields of mean zero, at points or on a grid."""
    if not isinstance(covariance, Covariance):
        raise GeobootError(f"covariance={covariance!r} is not a model. Give a geoboot.Covariance.")
    count = 1 if size is None else check_count("size", size, 1)
    generator = np.random.default_rng(seed_from(rng))
    if isinstance(sites, tuple):
        fields = simulate_grid(sites, np.ones(len(sites)), covariance, count, generator)
    else:
        places = sites.get_coordinates() if hasattr(sites, "geometry") else sites
        coordinates = np.asarray(places, float).reshape(len(sites), -1)
        fields = simulate_points(coordinates, covariance, count, generator)
    return fields[0] if size is None else fields
