"""Totals over a region, and the areas of classes."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from geoboot.api.options import Data, Options, with_options
from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError, check_choice, check_memory
from geoboot.engine.analysis import analyse
from geoboot.engine.classes import MOST_CLASSES, class_encoder, count_classes
from geoboot.engine.specification import ColumnsSpecification, MeansSpecification, Specification
from geoboot.ingest.columns import Table
from geoboot.ingest.data import as_columns, column_list, column_names
from geoboot.ingest.ground import AREA_UNITS, area_unit
from geoboot.methods.regional import Stratified
from geoboot.results.result import Result
from geoboot.statistics.moments import Total


@with_options
def total(
    data: Data,
    column: Hashable | Sequence[Hashable] = None,
    *,
    unit: str | None = None,
    classes: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """The total over the region of a value per unit of area, or the area of each class.

    The target is always ``"region"``. Areas are true areas on the ground.

    Parameters
    ----------
    $data
    column : hashable or list, optional
        A value per ``unit``, such as tonnes per hectare; or a list of such columns. A boolean
        column gives the area where it is true, and a column of classes the area of each. A
        DataArray needs none.
    unit : str, optional
        ``"ha"``, ``"km2"``, ``"m2"`` or ``"acre"``. By default, the square of the CRS's unit, or
        square metres for longitude/latitude.
    classes : bool, optional
        Whether the column holds classes. By default, text and categories do, and so do integers
        with up to 50 recurring values other than 0 and 1.

    Returns
    -------
    Result
        The total and its interval: one row for each class, or for each column in a list.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when much of the region is far
        from every site. `Result.diagnostics` lists the reasons.

    References
    ----------
    Cressie, N. (1993). *Statistics for Spatial Data*, section 3.2. Wiley.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil["polluted"] = soil["zinc"] > 500
    >>> round(soil.spboot.total("polluted", region=floodplain, unit="km2").estimate, 1)
    1.4
    """
    if options.get("target") not in (None, "region"):
        raise GeobootError("A total is that of a region, so it takes no other target=.")
    options["target"] = "region"
    check_choice("unit", unit, (None, *AREA_UNITS))
    check_choice("classes", classes, (None, True, False))
    if column is None and isinstance(data, xr.Dataset):
        column = column_names(data, variables_only=True)
    names, single = column_list(data, column)
    if single:
        data, names = as_columns(data, column=column)
    elif classes:
        raise GeobootError("classes=True takes one column. Ask for each in a call of its own.")
    counts, crs_info = count_classes(data, names[:1], options)
    given = isinstance(method := options.get("method"), Stratified) and method.areas is not None
    label = (unit or "the unit of areas=") if given else area_unit(unit, crs_info)[1]
    binary = counts.measured is None and set(counts.classes) <= {"0", "1"}
    doubtful = single and classes is None and counts.suggests_classes and not binary
    specification: Specification
    if (
        classes
        or (single and classes is None and counts.is_labelled)
        or (doubtful and not counts.has_floats)
    ):
        if counts.measured is not None:
            raise GeobootError(
                f"Column {names[0]!r} has fractions or more than {MOST_CLASSES} values, so it does "
                "not hold classes. Group its values first, or give classes=False."
            )
        statistic = Total(counts.labels, False, f"area in {label}", unit)
        encode = partial(_indicators, class_encoder(names, counts.classes, {}), len(counts.classes))
        specification = ColumnsSpecification(statistic, names, "class", encode)
        if doubtful and not counts.is_labelled:
            specification.notes = (f"{names[0]!r} is read as classes; classes=False would sum it",)
    else:
        name = f"area in {label}" if binary and single else f"total of values per {label}"
        specification = MeansSpecification(Total(dict.fromkeys(names), single, name, unit))
        if doubtful and len(counts.classes) > 2:
            message = (
                f"{names[0]!r} holds only a few whole numbers, and was summed. If they are codes "
                "of classes, give classes=True for the area of each; if not, give classes=False."
            )
            specification.warnings = (Diagnostic("classes_or_numbers", message),)
    return analyse(data, specification, **options)


def _indicators(encode: Any, count: int, table: Table) -> Array:
    codes = encode(table)
    what = f"Counting {count} classes at each of {len(codes):,} sites"
    check_memory(40.0 * len(codes) * count, what, "Ask for one class at a time, as a boolean.")
    return (codes == np.arange(count)).astype(float)
