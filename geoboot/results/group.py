"""The result for one zone of one slice, in plain arrays."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.ingest.new_rows import Terms
from geoboot.methods.base import Inference
from geoboot.statistics.scales import Scale


@dataclass(frozen=True, eq=False)
class GroupResult:
    """An inference, with what the data add to it.

    Attributes
    ----------
    n, n_missing
        The sites used, and those inside the zone that were left out. For the cells of a map, which
        are held together, they are (p,).
    inference
        None where the data could not support one. ``failure`` then says why.
    ordinary, ordinary_correlation
        The (p,) standard errors and (p, p) correlations that independent sites would give.
    bounds
        (2, p): the range of each parameter.
    limits
        (2, p): the interval at the level that was asked for.
    zero_is_null, goodness_of_fit
        As the statistic gives them.
    model
        For a regression that can predict: its terms and its link.
    """

    labels: tuple[Hashable, ...]
    n: Any = 0
    n_missing: Any = 0
    inference: Inference | None = None
    ordinary: Array | None = None
    bounds: Array | None = None
    limits: Array | None = None
    name: str = "statistic"
    scalar: bool = True
    warnings: tuple[str, ...] = ()
    failure: Exception | None = None
    ordinary_correlation: Array | None = None
    zero_is_null: tuple[bool, ...] = (False,)
    goodness_of_fit: tuple[str, float] | None = None
    model: tuple[Terms, Scale] | None = None

    @property
    def diagnostics(self) -> tuple[str, ...]:
        """The warnings, or why there is no result."""
        if self.failure is None:
            return self.warnings
        return (Diagnostic("no_result", f"The result is NaN. {self.failure}"),)

    def interval(self, level: float) -> Array:
        """(2, p), within the parameters' ranges."""
        assert self.inference is not None
        limits = np.array(self.inference.limits.interval(level), dtype=float)
        return limits if self.bounds is None else np.clip(limits, *self.bounds)

    def pvalue(self, null: Array) -> Array:
        """(p,); zero for a value that the parameter cannot take."""
        assert self.inference is not None
        if self.bounds is None:
            return self.inference.limits.pvalue(null)
        possible = np.clip(null, *self.bounds)
        return np.where(possible == null, self.inference.limits.pvalue(possible), 0.0)
