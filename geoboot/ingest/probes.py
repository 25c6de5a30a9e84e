"""A few rows of a large raster, from which a statistic learns its labels and its scale."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.ingest.columns import infinite_values
from geoboot.ingest.questions import Table
from geoboot.ingest.strips import strips
from geoboot.ingest.windows import Box, Window, loaded

_PROBE_CELLS = 2**14
_MOST_CATEGORIES = 500


def patch(window: Window, run: Run) -> Table | None:
    """The rows of a small box in the middle, if every column varies there."""
    if any(layer.need == "category" for layer in window.layers.values()):
        return None
    half = round(_PROBE_CELLS ** (1 / len(window.sizes)) / 2)
    box = tuple(slice(max(0, size // 2 - half), size // 2 + half) for size in window.layout.shape)
    (middle,) = loaded([window.crop(box)], run)
    rows, _, _, infinite = _rows(1, middle, box)
    if not rows or any(infinite.values()):
        return None
    table = _joined(rows)
    numeric = all(values.dtype.kind in "biuf" for values in table.values())
    return table if numeric and all(np.any(each != each[0]) for each in table.values()) else None


def survey(window: Window, run: Run) -> tuple[Table, int, int]:
    """Rows from everywhere, among them each column's extremes and every category.

    Also the counts of cells that have every value, and of those in the zone that do not.
    """
    stride = max(1, window.layout.size // _PROBE_CELLS) | 1
    found = window.map_chunks(partial(_rows, stride), run)
    for name in window.layers:
        if count := sum(infinite.get(name, 0) for *_, infinite in found):
            raise infinite_values(name, count)
    rows = [each for tables, *_ in found for each in tables]
    return _joined(rows), sum(each[1] for each in found), sum(each[2] for each in found)


def _joined(tables: list[Table]) -> Table:
    names = tables[0] if tables else ()
    return {name: np.concatenate([table[name] for table in tables]) for name in names}


def _rows(
    stride: int, window: Window, box: Box
) -> tuple[list[Table], int, int, dict[Hashable, int]]:
    tables: list[Table] = []
    n = n_inside = 0
    infinite: dict[Hashable, int] = {}
    for strip in strips(window, by_area=False):
        table = strip.table
        n_inside += int(np.prod(strip.shape) if strip.inside is None else strip.inside.sum())
        if strip.valid is not None:
            table = {name: values[strip.valid] for name, values in table.items()}
        count = len(next(iter(table.values())))
        if not count:
            continue
        n += count
        picks: list[Any] = [np.arange(0, count, min(stride, max(1, count // 4)))]
        for name, values in table.items():
            if window.layers[name].need == "category" or values.dtype.kind not in "biuf":
                picks.append(_first_of_each(values, name))
            else:
                ends = [values.argmin(), values.argmax()]
                picks.append(ends)
                if np.isinf(values[ends]).any():
                    infinite[name] = infinite.get(name, 0) + int(np.isinf(values).sum())
        index = np.unique(np.concatenate(picks))
        tables.append({name: np.asarray(values[index]) for name, values in table.items()})
    return tables, n, n_inside - n, infinite


def _first_of_each(values: Any, name: Hashable) -> Any:
    firsts = np.flatnonzero(~pd.Series(values).duplicated().to_numpy())
    if len(firsts) > _MOST_CATEGORIES:
        raise GeobootError(
            f"{name!r} is taken as categories, but has more than {_MOST_CATEGORIES} of them. "
            "Group its values into classes first."
        )
    return firsts
