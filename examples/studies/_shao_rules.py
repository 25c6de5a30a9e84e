"""The wild bootstrap's size rules on designs that are not in the paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import geoboot
from geoboot import Covariance, WildBootstrap

RULES = ("auto", "plugin", "empirical", "volatility")
#: At a fixed size, many runs are analysed fastest as one vector of means.
MEANS = geoboot.SmoothFunction(lambda means: means)


def designs(rng: np.random.Generator) -> dict[str, tuple[np.ndarray, Covariance]]:
    """Sites in the plane, each with a covariance."""
    uniform = rng.random((400, 2)) * 24
    clusters = uniform[:40].repeat(10, axis=0) + rng.normal(0, 0.1, (400, 2))
    short = Covariance("exponential", partial_sill=1, range=1)
    return {
        "40 sites": (uniform[:40] / 2, short),
        "uniform": (uniform, short),
        "clusters": (clusters, short),
        "strip": (uniform * [8, 1 / 8], short),
        "smooth": (uniform, Covariance("gaussian", partial_sill=1, range=2)),
        "nugget": (uniform, Covariance("exponential", nugget=0.8, partial_sill=0.2, range=3)),
        "nearly independent": (uniform, Covariance("exponential", partial_sill=1, range=0.05)),
    }


def rule_rows(runs: int, quick: bool, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """Each rule's MSE over that of the best of twelve fixed sizes."""
    for name, (places, model) in list(designs(rng).items())[: 1 if quick else None]:
        truth = model(np.linalg.norm(places[:, None] - places, axis=-1)).mean()
        axes = {"x": ("site", places[:, 0]), "y": ("site", places[:, 1])}
        values = geoboot.simulate(places, model, size=runs, rng=rng)
        fields = xr.DataArray(values, dims=("run", "site"), coords=axes)
        columns, options = fields.to_dataset("run"), {"n_resamples": 2, "rng": rng}
        fixed = (
            columns.spboot.estimate(MEANS, list(columns), method=WildBootstrap(size), **options)
            for size in np.geomspace(0.3, 16, 12)
        )
        least = min(np.mean((each.standard_error**2 / truth - 1) ** 2) for each in fixed)
        low, high = fields.spboot.mean(dim="site").confidence_interval
        for rule in RULES:
            result = fields.spboot.mean(dim="site", method=WildBootstrap(rule), **options)
            errors = (result.standard_error.to_numpy() ** 2 / truth - 1) ** 2 / least
            yield {
                "table": "MSE over the best fixed size's (plane)",
                "cell": f"{name}, {rule}",
                "ours": errors.mean(),
                "mc_error": errors.std() / runs**0.5,
                "runs": runs,
                "fully_specified": True,
                "default_coverage": float(((low <= 0) & (high >= 0)).mean()),
            }
