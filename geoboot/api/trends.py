"""The linear change over time: of a region, of zones, or of each cell."""

from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np

from geoboot.api.options import Data, OptionsButTime, with_options
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError, check_choice
from geoboot.engine.analysis import analyse
from geoboot.engine.panels import ELAPSED, SEASON, TrendSpecification
from geoboot.ingest.data import as_columns, check_data, column_names
from geoboot.ingest.dates import UNITS, Dates, holds_dates
from geoboot.ingest.panels import dates_of, given_column, with_dated
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.raster.metadata import is_time
from geoboot.ingest.regions import is_polygons
from geoboot.results.result import Result

#: A year has several steps if it has this many dates, on average.
_SEVERAL = 1.5
#: By default seasons are removed only if that leaves this share of the dates' variance.
_LEAST_LEFT = 0.5


@with_options
def trend(
    data: Data,
    column: Hashable = None,
    *,
    time: Any = None,
    per: str = "year",
    season: bool | None = None,
    **options: Unpack[OptionsButTime],
) -> Result:
    """The linear change over time, with each site's own level removed.

    The slope is that of the whole region, or of each zone of ``by``. For a map of the slope in each
    cell of a cube, give ``dim="time"``.

    Parameters
    ----------
    $data
    column : hashable, optional
        A name. A DataArray needs none.
    time : hashable or array_like, optional
        The dates: datetimes, periods, numbers, text or a CF calendar. By default, the one dimension
        of time, or the one column that holds dates.
    per : str, default "year"
        ``"century"``, ``"decade"``, ``"year"``, ``"month"``, ``"week"``, ``"day"``, ``"hour"``,
        ``"minute"`` or ``"second"``. Plain numbers keep their own unit.
    season : bool, optional
        Whether to remove the mean annual cycle. By default, wherever a year has several dates. With
        True, plain numbers are taken as years.

    Returns
    -------
    Result
        The slope and its interval, which allows for shocks that the sites share on a date.

    Other Parameters
    ----------------
    $options_but_time

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when the dates are few, or too few
        years show the annual cycle. `Result.diagnostics` lists the reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import geoboot
    >>> years = np.arange(1990, 2020)
    >>> noise = np.random.default_rng(0).normal(size=(30, 8, 8))
    >>> cube = xr.DataArray(noise + years[:, None, None] / 10, {"time": years}, ("time", "y", "x"))
    >>> round(cube.spboot.trend().estimate, 2)
    0.1
    >>> cube.spboot.trend(dim="time").pvalue(adjust="fdr").dims
    ('y', 'x')
    """
    check_choice("per", per, UNITS)
    check_choice("season", season, (None, True, False))
    data = check_data(data)
    if column is None and len(only := column_names(data, variables_only=True)) == 1:
        (column,) = only
    data, (name,) = as_columns(data, column=column)
    if time is False:
        raise GeobootError(
            "A trend always allows for shocks shared by date. To rule them out, use regress with "
            "time=False."
        )
    which = _only_time(data, name, options.get("dim")) if time is None else time
    dim, shapes = (
        options.get("dim"),
        options.get("region") is not None or is_polygons(options.get("by")),
    )
    if shapes and isinstance(dim, str) and dim == str(which):
        raise GeobootError(
            f"dim={dim!r} gives a trend in every cell, so it takes no polygons. Mask the cube "
            "first, or leave out dim= for the trend of a region or of zones."
        )
    given = given_column(data, which, "time")
    dates = dates_of(given)
    if dates.years is None and per != "year":
        raise GeobootError(
            f"{given.name!r} holds plain numbers, whose unit is unknown, so per={per!r} cannot be "
            "used. Leave it out for the change in one of their units, or convert them to dates."
        )
    seasonal, doubts = (bool(season), ()) if season is not None else _by_default(dates)
    columns = {ELAPSED: dates.elapsed(per)} | ({SEASON: dates.seasons()} if seasonal else {})
    data = with_dated(data, given, {key: dates.at_rows(each) for key, each in columns.items()})
    unit = f"unit of {given.name or 'time'}" if dates.years is None else per
    specification = TrendSpecification(name, f"trend per {unit}", seasonal)
    cycle = ", and the mean annual cycle" * seasonal
    specification.notes = (f"removed: the level of each site, where sites recur{cycle}",)
    specification.warnings = doubts
    return analyse(data, specification, time=which, **options)


def _only_time(data: Any, column: Hashable, dim: Any) -> Hashable:
    """The dimension or the column of dates, if there is just one."""
    if isinstance(data, Layers):
        array = data[column]
        found = [each for each in array.dims if is_time(array, each) and array.sizes[each] > 1]
        if isinstance(dim, str) and dim in array.dims and (dim in found or not found):
            return dim
        found = found or [
            name for name, each in array.coords.items() if each.ndim and each.dtype.kind == "M"
        ]
    else:
        found = [name for name in column_names(data) if holds_dates(data[name])]
    if len(found) != 1:
        which = f"could be any of {found}" if found else "are not known"
        raise GeobootError(f"The dates {which}. Name their column or coordinate with time=.")
    return found[0]


def _by_default(dates: Dates) -> tuple[bool, tuple[str, ...]]:
    """Whether to remove the seasons, and a warning if they should be but cannot."""
    if dates.years is None or dates.months is None or dates.dates_a_year() < _SEVERAL:
        return False, ()
    seasons, years = dates.seasons().astype(int), dates.years - dates.years.mean()
    means = np.bincount(seasons, years)[seasons] / np.bincount(seasons)[seasons]
    if np.var(years - means) >= _LEAST_LEFT * np.var(years) and np.ptp(years) > 1 / 2:
        return True, ()
    message = (
        "The seasons do not recur in enough years to be removed, so the trend includes any annual "
        "cycle. Use a longer record, or say so with season=False."
    )
    return False, (Diagnostic("season_not_removed", message),) * bool(np.ptp(years) > 1 / 12)
