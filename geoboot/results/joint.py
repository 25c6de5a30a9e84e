"""Several parameters at once: which ones a user means, and their confidence region."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from geoboot.core.arrays import Array, as_correlation
from geoboot.core.errors import GeobootError, nearest_name
from geoboot.methods.base import Inference
from geoboot.methods.likelihood.limits import ProfileLimits
from geoboot.results.group import GroupResult
from geoboot.statistics.base import INTERCEPTS, LEVEL_IN_LABEL

_MOST_LEVELS = 10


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
    return label.startswith((f"{name}[", f"C({name})[", f"{name}::")) and "]:" not in label


def long_terms(parameters: pd.Index) -> dict[str, list[int]]:
    """A regression's terms that have too many levels to show, with the places of those.

    None is named if no slope would be left, since the levels are then what was asked for.
    """
    terms: dict[str, list[int]] = {}
    for at, label in enumerate(parameters if parameters.name == "term" else ()):
        terms.setdefault(LEVEL_IN_LABEL.sub("", str(label)), []).append(at)
    long = {name: places for name, places in terms.items() if len(places) > _MOST_LEVELS}
    return long if terms.keys() - long.keys() - set(INTERCEPTS) else {}


def constraint_function(constraints: Any, labels: pd.Index) -> Callable[[Array], Array]:
    """A user's function of labelled parameters, as one from (p,) to (q,)."""
    if not callable(constraints):
        raise GeobootError(
            f"constraints= is a {type(constraints).__name__}. Give a function of the parameters "
            "that is zero under the hypothesis, such as lambda b: b['x'] - b['y']."
        )

    def function(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.ravel(constraints(pd.Series(values, labels, copy=True))).astype(float)

    return function


def joint_covariance(groups: Sequence[tuple[Array, GroupResult]], size: int, width: int) -> Array:
    """(size, size), for the zones of one sample. Each has ``width`` parameters."""
    found = np.full((size, size), np.nan)
    alike: dict[Hashable, list[tuple[Array, Inference]]] = {}
    # Columns that were solved apart have no covariance, but zones that lack some terms do.
    apart = sum(bool(each.inference or each.failure) for _, each in groups) > size // width
    for places, group in groups:
        if group.inference is not None:
            alike.setdefault(group.labels if apart else (), []).append((places, group.inference))
    for solved in alike.values():
        every = np.concatenate([places for places, _ in solved])
        found[np.ix_(every, every)] = 0
        for at, each in solved:
            if each.coupling is None and each.standard_error.any():
                found[at] = found[:, at] = np.nan
                found[np.ix_(at, at)] = each.covariance
        coupled = [(at, each, each.coupling) for at, each in solved if each.coupling is not None]
        if not coupled:
            continue
        rows = max(len(coupling.scores) for *_, coupling in coupled)
        scores = np.hstack(
            [np.pad(c.scores, ((0, rows - len(c.scores)), (0, 0))) for *_, c in coupled]
        )
        correlation = as_correlation(scores.T @ scores)
        if (between := coupled[0][2].correlation) is not None:
            zones = np.concatenate([np.full(len(at), coupling.zone) for at, _, coupling in coupled])
            correlation *= between()[np.ix_(zones, zones)]
        errors = np.concatenate([each.standard_error for _, each, _ in coupled])
        places = np.concatenate([at for at, *_ in coupled])
        found[np.ix_(places, places)] = correlation * np.outer(errors, errors)
    return found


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
