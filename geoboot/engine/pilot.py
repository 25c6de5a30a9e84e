"""A few rows of a large raster or table, from which a statistic learns its labels and its scale."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.ingest.columns import Needs, Table, infinite_values, joined_values
from geoboot.ingest.raster.windows import Box, Window, loaded, strips

PILOT_ROWS = 2**14
_MOST_CATEGORIES = 500

RowFinder = Callable[[Table], Array | None]


@dataclass(frozen=True, eq=False)
class Pilot:
    """Some complete cells of a raster, and counts over all the cells that were looked at.

    Attributes
    ----------
    table, weights
        The columns at those cells, and their weights.
    n, n_missing
        The cells that have every value, and those in the zone that do not.
    infinite
        The count of infinite values in each column.
    """

    table: Table
    weights: Array
    n: int = 0
    n_missing: int = 0
    infinite: Counter[Hashable] = field(default_factory=Counter)

    @classmethod
    def joined(cls, pieces: Sequence["Pilot"]) -> "Pilot":
        filled = [each.table for each in pieces if each.table]
        names = filled[0] if filled else ()
        return cls(
            {name: joined_values([table[name] for table in filled]) for name in names},
            np.concatenate([np.empty(0), *(each.weights for each in pieces)]),
            sum(each.n for each in pieces),
            sum(each.n_missing for each in pieces),
            sum((each.infinite for each in pieces), Counter()),
        )


def middle_rows(window: Window, run: Run, by_area: bool = False) -> Pilot | None:
    """The cells of a small box in the middle, if every column varies there."""
    if any(layer.need in ("category", "text") for layer in window.layers.values()):
        return None
    half = round(PILOT_ROWS ** (1 / len(window.sizes)) / 2)
    box = tuple(slice(max(0, size // 2 - half), size // 2 + half) for size in window.layout.shape)
    (middle,) = loaded([window.crop(box)], run)
    pilot = _chunk_rows(1, by_area, lambda _: None, middle, box)
    usable = all(
        each.dtype.kind in "biuf" and np.any(each != each[0]) for each in pilot.table.values()
    )
    return pilot if pilot.n and usable and not pilot.infinite else None


def surveyed_rows(window: Window, run: Run, by_area: bool, levels: RowFinder) -> Pilot:
    """Cells from everywhere, among them each column's extremes and every category."""
    stride = max(1, window.layout.size // PILOT_ROWS) | 1
    pilot = Pilot.joined(window.map_chunks(partial(_chunk_rows, stride, by_area, levels), run))
    for name, count in pilot.infinite.items():
        raise infinite_values(name, count)
    return pilot


def _chunk_rows(stride: int, by_area: bool, levels: RowFinder, window: Window, box: Box) -> Pilot:
    pieces = []
    for strip in strips(window, by_area):
        keep: Any = slice(None) if strip.valid is None else strip.valid
        table = {name: values[keep] for name, values in strip.table.items()}
        count = len(next(iter(table.values())))
        missing = strip.n_inside - count
        if not count:
            pieces.append(Pilot({}, np.empty(0), 0, missing))
            continue
        floats = {name: each for name, each in table.items() if each.dtype.kind == "f"}
        infinite = +Counter({name: int(np.isinf(each).sum()) for name, each in floats.items()})
        needs = {name: layer.need for name, layer in window.layers.items()}
        index = telling_rows(table, needs, stride, (lambda _: None) if infinite else levels)
        weights = np.ones(len(index)) if strip.weights is None else strip.weights[keep][index]
        rows = {name: np.asarray(values[index]) for name, values in table.items()}
        pieces.append(Pilot(rows, weights, count, missing, infinite))
    return Pilot.joined(pieces)


def telling_rows(table: Table, needs: Needs, stride: int, levels: RowFinder) -> Array:
    """Every ``stride``-th row, those with each column's extremes, and one of every category."""
    count = len(next(iter(table.values())))
    picks: list[Any] = [np.arange(0, count, min(stride, max(1, count // 4)))]
    for name, values in table.items():
        if needs[name] in ("category", "text") or values.dtype.kind not in "biuf":
            picks.append(_first_of_each(values, name))
        else:
            picks.append([values.argmin(), values.argmax()])
    if (rows_of_levels := levels(table)) is not None:
        picks.append(rows_of_levels)
    return np.unique(np.concatenate(picks))


def _first_of_each(values: Any, name: Hashable) -> Any:
    firsts = np.flatnonzero(~pd.Series(values).duplicated().to_numpy())
    if len(firsts) > _MOST_CATEGORIES:
        raise GeobootError(
            f"{name!r} is taken as categories, but has more than {_MOST_CATEGORIES} of them. "
            "Group its values into classes first."
        )
    return firsts
