"""The default method's warnings."""

from collections.abc import Mapping

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.sample import Sample
from geoboot.methods.calibrated.constants import FEW_DATES, MATERIAL_SHARE
from geoboot.methods.calibrated.panel import Panel
from geoboot.methods.calibrated.shocks import Sources
from geoboot.statistics.base import Statistic
from geoboot.statistics.trend import LinearTrend

#: The usual bound on the first stage's F (Staiger and Stock 1997).
_STRONG = 10

_MESSAGES = {
    "long_range_dependence": (
        "The dependence reaches across the whole region, or a trend is left in the data, so the "
        "data say little about the error, and the interval{} may be too narrow or too wide. Put "
        "the trend or its causes in a regression, or sample a wider area. If you want the value "
        "over this very region, use target='region'."
    ),
    "share_at_bound": (
        "The share{} is exactly 0 or 1, so its dependence cannot be measured, and its interval is "
        "too narrow if the exceptions come in large patches. Sample a wider area."
    ),
    "extreme_quantile": (
        "The 95% interval{} stops at the most extreme value seen, and the quantile may lie beyond "
        "it. Choose a level nearer 0.5, or add sites."
    ),
}
_WIDE = (
    "The sites differ in a pattern that reaches across the whole region, so the interval{} may be "
    "too narrow or too wide. Put its causes in a regression, use zones, or sample a wider area."
)
_PERSISTENT = (
    "The swings in time last through much of the period, or a curve in time is left in the data, "
    "so the interval{} may be too narrow or too wide. Put their causes in a regression, or use a "
    "longer record."
)
LONG_RANGE_SUM = Diagnostic(
    "long_range_dependence",
    "For this contrast or prediction, the dependence reaches across the whole region or period, so "
    "the interval may be too narrow or too wide. Put its causes in a regression, or sample more "
    "widely.",
)


def for_labels(statistic: Statistic, marked: Array) -> str:
    """For a message: which of several parameters are marked."""
    if statistic.scalar or len(marked) == 1:
        return ""
    names = [repr(statistic.labels[j]) for j in np.flatnonzero(marked)]
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return f" for {', '.join(names[:3])}{more}"


def diagnostics(
    sample: Sample,
    statistic: Statistic,
    marked: Mapping[str, Array],
    failed: float,
    first_stage: Array | None,
) -> tuple[str, ...]:
    """The warnings for the marked parameters. ``failed`` is the share of half samples lost."""
    texts = _MESSAGES
    if sample.dates is not None:
        texts = texts | {"long_range_dependence": _WIDE}
    elif isinstance(statistic, LinearTrend):
        texts = texts | {"long_range_dependence": _PERSISTENT}
    messages = {
        code: texts[code].format(for_labels(statistic, each))
        for code, each in marked.items()
        if each.any()
    }
    if failed:
        messages["failed_resamples"] = (
            f"The {statistic.name} was undefined on {failed:.0%} of the half samples, which were "
            "left out, so the interval may be too narrow. Merge rare categories, or use a "
            "statistic that needs fewer rows."
        )
    if first_stage is not None and np.any(first_stage < _STRONG):
        messages["weak_instruments"] = (
            f"The instruments{for_labels(statistic, first_stage < _STRONG)} are weak (F = "
            f"{np.nanmin(first_stage):.2g}). Their term's interval allows for that, and may be "
            "unbounded; its estimate and standard error, the other terms' intervals and joint "
            "tests do not. Report that interval, or find stronger instruments."
        )
    return tuple(Diagnostic(*each) for each in messages.items())


def few_groups(panel: Panel, statistic: Statistic, sources: Sources) -> tuple[str, ...]:
    """The warnings for sites, dates or clusters that are too few to show their own variation."""
    messages = {}
    count = 0 if panel.dates is None else panel.dates.max() + 1
    matter = sources.in_time > MATERIAL_SHARE
    if count == 1:
        messages["few_dates"] = (
            "All rows have one date, so its shock cannot be measured, and the interval is for that "
            "date alone. Add dates, or check the column of time=."
        )
    elif count < FEW_DATES and matter.any():
        messages["few_dates"] = (
            f"The interval{for_labels(statistic, matter)} rests on the shocks of only {count} "
            "dates, and is too narrow if those persist strongly from one to the next. Add dates, "
            "or absorb them as a fixed effect."
        )
    elif sources.persistent.any():
        messages["long_range_dependence"] = _PERSISTENT.format(
            for_labels(statistic, sources.persistent)
        )
    if panel.space is None and panel.n_sites > 1:
        messages["few_sites"] = (
            f"The rows lie at only {panel.n_sites} sites. The interval is for these very sites, "
            "and does not allow for how others would differ. Add sites, or merge zones."
        )
    if not all(each.any() for each in panel.clusters):
        messages["few_clusters"] = (
            "All rows are in one cluster, so its shock cannot be measured, and the interval is "
            "for that cluster alone. Add clusters, or check the column of cluster=."
        )
    return tuple(Diagnostic(*each) for each in messages.items())
