"""What a call says of shocks shared by dates and clusters, and what the data say."""

from dataclasses import dataclass, replace
from typing import Any

from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.engine.specification import BoundStatistic, Specification
from geoboot.ingest.columns import Needs
from geoboot.ingest.data import read_groups
from geoboot.ingest.groups import CLUSTER, LIKELY_TIME, TIME, CompleteCases, Group, Grouping
from geoboot.ingest.panels import is_given, with_shocks
from geoboot.ingest.projection import check_distinct
from geoboot.methods.base import Method
from geoboot.methods.calibrated.shocks import shows_shocks


def read_with_shocks(
    data: Any,
    specification: Specification,
    needs: Needs,
    method: Method,
    time: Any,
    cluster: Any,
    options: dict[str, Any],
) -> tuple[Grouping, "Shocks"]:
    """``read_groups`` with these ``options``, and with the columns of dates and clusters."""
    data, labels, dim = with_shocks(data, needs, time, cluster, options["dim"])
    grouping = read_groups(
        data, {**needs, **labels}, find_dates=time is None, **options | {"dim": dim}
    )
    timed = grouping.groups[0].layout.time_axis is not None and time is not False
    if not method.allows_shocks and (labels or (timed and is_given(time))):
        raise GeobootError(
            f"{type(method).__name__} cannot allow for shocks that a date or a cluster shares, as "
            "time=, cluster= and the trend of a region need. Use method='auto'."
        )
    # A statistic that reads the sites keeps time among their coordinates, unless time= is given.
    placed = specification.statistic is not None and specification.statistic.reads_sites
    allowed = method.allows_shocks and (is_given(time) or not placed)
    named = ["date"] * ((timed and allowed) or TIME in labels)
    named += [str(each).removeprefix(CLUSTER) for each in labels if each != TIME]
    note = (f"allows for shocks shared by {' and by '.join(named)}",) * bool(named)
    shocks = Shocks(allowed, time is False, grouping.likely_dates)
    return replace(grouping, notes=note + grouping.notes), shocks


@dataclass(frozen=True)
class Shocks:
    """How the groups of one call are to take shocks in time.

    Attributes
    ----------
    allowed
        The method and the statistic can allow for them.
    ruled_out
        The user said that there are none.
    likely_dates
        As in ``Grouping``.
    """

    allowed: bool
    ruled_out: bool
    likely_dates: str | None

    def by_date(self, group: Group) -> bool:
        """Whether a grid's axis of time gives dates, rather than a further coordinate."""
        return self.allowed and group.layout.time_axis is not None

    def as_declared(self, sample: Sample) -> Sample:
        """The sample, without its dates if they are ruled out."""
        if not self.ruled_out or sample.dates is None:
            return sample
        check_distinct(sample.sites.coordinates)
        return replace(sample, dates=None)

    def undeclared(self, cases: CompleteCases, bound: BoundStatistic) -> tuple[str, ...]:
        """A warning if the data show shocks in time that the interval does not allow for."""
        sample, dates = bound.sample, cases.shared.get(LIKELY_TIME)
        if self.ruled_out or sample.dates is not None:
            return ()
        if cases.layout.time_axis is not None:
            placed = cases.layout.place(cases.keep, by_date=True)
            sample, dates = replace(sample, sites=placed.sites), placed.dates
        if dates is None or not shows_shocks(sample, bound.statistic, dates):
            return ()
        message = (
            f"Rows with the same {self.likely_dates or 'date'} share a shock, wherever they lie, "
            "so the interval may be far too narrow. To allow for it, name the dates with time="
            + ("" if self.allowed else ", under method='auto'")
            + ". time=False says that there are no such shocks."
        )
        return (Diagnostic("shared_shocks", message),)
