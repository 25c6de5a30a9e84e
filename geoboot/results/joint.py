"""Several parameters at once: which ones a user means, and their confidence region."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, nearest_name
from geoboot.methods.base import Inference
from geoboot.methods.likelihood.limits import ProfileLimits


def positions_of(wanted: Any, labels: tuple[Hashable, ...]) -> Array:
    """The places of some labels. A categorical term's name stands for all its levels."""
    places: list[int] = []
    for name in wanted if np.ndim(wanted) else [wanted]:
        found = [at for at, label in enumerate(labels) if label == name] or [
            at for at, label in enumerate(labels) if _is_level_of(str(label), str(name))
        ]
        if not found:
            raise GeobootError(f"There is no parameter {name!r}. {nearest_name(name, labels)}")
        places += found
    if not places:
        raise GeobootError("No parameter is named. Give at least one of the result's labels.")
    return np.array(list(dict.fromkeys(places)))


def _is_level_of(label: str, name: str) -> bool:
    return label.startswith((f"{name}[", f"C({name})[")) and "]:" not in label


def region_boundary(inference: Inference, index: Array, level: float, rays: int = 72) -> Array:
    """(m, 2): where the joint test of two parameters starts to reject, along rays."""
    limits = inference.limits
    if isinstance(limits, ProfileLimits):
        return limits.region(index, level)
    centre = inference.estimate[index]
    spread, turn = np.linalg.eigh(inference.covariance[np.ix_(index, index)])
    angles = np.linspace(0, 2 * np.pi, rays, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    boundary = []
    for ray in circle * np.sqrt(np.maximum(spread, 0)) @ turn.T:

        def excess(reach: float, ray: Array = ray) -> float:
            return limits.joint(index, centre + reach * ray)[1] - (1 - level)

        far = next((reach for reach in 4.0 ** np.arange(1, 6) if excess(reach) < 0), None)
        if far is None or spread.min() <= 0:
            raise GeobootError(
                f"The {level:.0%} region of these two parameters is flat or has no edge. Use a "
                "lower level, or more resamples."
            )
        boundary.append(centre + scipy.optimize.brentq(excess, 0, far, xtol=1e-4) * ray)
    return np.array(boundary)
