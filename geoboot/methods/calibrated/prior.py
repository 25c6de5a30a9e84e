"""The working models, and the weight that each has before the data are seen.

The weights are not beliefs. Those for intervals give the shortest intervals that keep their
coverage over a random population of layouts and covariances; those for standard errors give the
least error there. ``examples/studies/coverage_prior.py`` draws the population and fits both.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.kernels import FAMILIES, REACHES

#: The part of the contrasts' variance that a model's main kernel carries.
SHARES = np.array([1.0, 0.93, 0.8, 0.6, 0.4, 0.23, 0.12, 0.05])

# A coefficient for each column of ``features``.
# fmt: off
FOR_INTERVALS = np.array([
    -2.17, 2.85, 1.74, 0.32, 0.51, -1.25, -2.79, -1.32, 0.29, 0.48, 0.84, -0.5, -0.23, -0.74,
    0.08, 2.21, 0.59, 0.18, 1.52, -1.46, 0.95, 0.36, -0.45, -0.24, 0.05, -0.33, 0.78, 1.45,
    -0.87, -0.19, 0.53, 0.13, 2.28, -0.31, 0.18, -0.12, 0.88, -0.06,
])
FOR_STANDARD_ERRORS = np.array([
    -1.08, -0.35, 1.45, 1.57, -0.54, 0.47, -1.29, -1.96, 0.11, 0.71, 0.63, 0.01, 0.24, 0.56,
    -0.89, 1.82, -0.75, 0.4, 1.85, -1.03, 0.16, -0.18, -0.5, 0.59, 0.47, -0.57, 1.49, 0.3, -0.6,
    0.87, -0.28, 0.12, 0.09, -0.24, 0.18, -0.26, 0.22, 0.22,
])
# fmt: on


class Models(NamedTuple):
    """Each model's main kernel and its share, and the kernel of the rest (-1: white noise)."""

    main: Array
    share: Array
    rest: Array


@cache
def models() -> Models:
    """Every kernel alone and over white noise, and the exponential over one of shorter range."""
    rows = []
    for kernel in range(len(FAMILIES) * len(REACHES)):
        rows += [(kernel, share, -1) for share in SHARES]
        if kernel < len(REACHES):
            for rest in range(2, kernel - 2, 2):
                rows += [(kernel, share, rest) for share in SHARES[2:-1]]
    return Models(*map(np.array, zip(*rows, strict=True)))


@cache
def _model_features() -> Array:
    main, share, rest = models()
    family, step = np.divmod(main, len(REACHES))
    reach, part, whole = np.log(REACHES[step] / 0.03) / 2, 2 * share - 1, share == 1
    columns = [reach, part, reach * part, reach**2, reach**3, part**2, reach**2 * part]
    columns += [whole, whole * reach, whole * reach**2]
    for kind in (rest >= 0, family == 1, family == 2, family == 3):
        columns += [kind, kind * reach, kind * reach**2, kind * part]
    columns += [whole * (family == each) for each in (1, 2, 3)]
    return np.pad(np.column_stack(columns), ((1, 0), (0, 0)))


def features(thin: float, few: float) -> Array:
    """(1 + models, 38): the terms of the log of a factor on the result, then of the log weights.

    A log weight is a polynomial in the model's reach and share, shifted by its kind. The factor
    and the leading terms move with the layout's ``thin`` and ``few`` (see ``layout_traits``).
    """
    fixed = _model_features()
    factor = np.eye(len(fixed), 1) / 10
    leading = np.hstack([factor, fixed[:, :3]])
    return np.hstack([factor, fixed, thin * leading, few * leading])


@lru_cache(maxsize=8)
def priors(thin: float, few: float) -> tuple[Array, Array]:
    """The log factor, (2,), and the weights, (models, 2): for intervals, and standard errors."""
    logs = features(thin, few) @ np.column_stack([FOR_INTERVALS, FOR_STANDARD_ERRORS])
    return logs[0], np.exp(logs[1:] - logs[1:].max(axis=0))


@cache
def reach_terms() -> Array:
    """(models, 2): each model's reach times a weight, and that weight, for the warning.

    The plain exponential counts most, which lets near neighbours tell of the range.
    """
    main, share, _ = models()
    weight = np.where((main < len(REACHES)) & (share == 1), 31.0, 1.0)
    return np.column_stack([REACHES[main % len(REACHES)] * weight, weight])
