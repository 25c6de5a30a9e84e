"""The reasons not to trust an interval, each with what to do about it."""

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.limits import CalibratedLimits
from geoboot.statistics.base import Statistic


def cautions(
    statistic: Statistic, limits: CalibratedLimits, failed: float = 0, beyond: Array | None = None
) -> tuple[str, ...]:
    """``failed`` is the share of half samples lost; ``beyond`` marks quantiles too far out."""
    found = []
    if limits.errors.too_far.any():
        found.append(
            "The dependence reaches across the whole region, or a trend is left in the data, so "
            f"the interval{_which(statistic, limits.errors.too_far)} may be too narrow. Put the "
            "trend or its causes in a regression, or sample a wider area. If you want the average "
            "over this very region, use krige(at=region)."
        )
    if limits.trials.any():
        found.append(
            f"The share{_which(statistic, limits.trials > 0)} is exactly 0 or 1, so its dependence "
            "cannot be measured, and its interval is too narrow if the exceptions come in large "
            "patches. Sample a wider area."
        )
    if beyond is not None and beyond.any():
        found.append(
            f"The 95% interval{_which(statistic, beyond)} stops at the most extreme value seen, "
            "and the quantile may lie beyond it. Choose a level nearer 0.5, or add sites."
        )
    if failed:
        found.append(
            f"The {statistic.name} was undefined on {failed:.0%} of the half samples, which were "
            "left out, so the interval may be too narrow. Merge rare categories, or use a "
            "statistic that needs fewer rows."
        )
    return tuple(found)


def _which(statistic: Statistic, marked: Array) -> str:
    if len(marked) == 1:
        return ""
    names = [repr(statistic.labels[j]) for j in np.flatnonzero(marked)]
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return f" for {', '.join(names[:3])}{more}"
