"""One dimension of a grid, put in ascending order and tested for even steps."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.units import Axis
from geoboot.ingest.longitudes import wrap

#: Centres may stray this share of a step from a straight line, as months and rounded ones do.
_JITTER = 0.1
#: A grid with gaps may have this many times as many cells as it has coordinates.
_SPARSEST = 8


@dataclass(frozen=True, eq=False)
class GridAxis:
    """The cells along one dimension.

    Attributes
    ----------
    centres
        Ascending, in the coordinate's own units (days for dates).
    source
        Where each centre is along the user's dimension; -1 in a gap of a regular axis.
    step
        None if the steps are uneven.
    meaning
        The units, with the user's own cell.
    widths
        On a sphere: the factor that each entry of the user's dimension gives to its cells' areas.
    """

    dim: Hashable
    centres: Array
    source: Array
    step: float | None
    meaning: Axis
    widths: Array | None = None

    @classmethod
    def of(
        cls, dim: Hashable, positions: Array, meaning: Axis, source: Array | None = None
    ) -> "GridAxis":
        order = np.argsort(positions, kind="stable")
        centres = positions[order].astype(float)
        source = order if source is None else source[order]
        single = np.array_equal(centres, centres.astype(np.float32)) and np.any(centres % 1)
        rounding = float(np.spacing(np.float32(np.abs(centres).max()))) if single else 0.0
        cells = _cell_numbers(centres, rounding)
        if cells is None:
            return cls(dim, centres, source, None, meaning)
        step = (centres[-1] - centres[0]) / cells[-1] if len(cells) > 1 else meaning.cell or 1.0
        filled, found = centres[0] + step * np.arange(cells[-1] + 1), np.full(cells[-1] + 1, -1)
        filled[cells], found[cells] = centres, source
        return cls(dim, filled, found, float(step), replace(meaning, cell=float(step)))

    def __len__(self) -> int:
        return len(self.centres)

    def round(self, middle: float) -> "GridAxis":
        """Longitudes cut at the meridian opposite to ``middle``."""
        if middle - 180 <= self.centres[0] and self.centres[-1] < middle + 180:
            return self
        held = self.source >= 0
        wrapped = wrap(self.centres[held], middle)
        axis = GridAxis.of(self.dim, wrapped, self.meaning, self.source[held])
        return replace(axis, widths=self.widths)

    def once_round(self) -> "GridAxis":
        """Longitudes without those that come a whole turn after the first, as 360 does after 0."""
        return self.crop(slice(np.searchsorted(self.centres, self.centres[0] + 360 - 1e-4)))

    def crop(self, cells: slice) -> "GridAxis":
        return replace(self, centres=self.centres[cells], source=self.source[cells])

    def between(self, low: float, high: float) -> slice:
        """The cells whose centres lie in a closed range."""
        return slice(
            int(np.searchsorted(self.centres, low)),
            int(np.searchsorted(self.centres, high, side="right")),
        )

    def indexer(self) -> slice | Array:
        """What to take from the user's dimension; a slice, and so a view, where possible."""
        steps = np.diff(self.source)
        if not len(self) or self.source.min() < 0:
            # A gap repeats its neighbour, whose values are read but never used.
            held = np.where(self.source >= 0, np.arange(len(self)), 0)
            return np.maximum(self.source[np.maximum.accumulate(held)], 0)
        first, last = int(self.source[0]), int(self.source[-1])
        if np.all(steps == 1):
            return slice(first, last + 1)
        if np.all(steps == -1):
            return slice(first, last - 1 if last else None, -1)
        return self.source

    def edges(self) -> Array:
        """The boundaries of the cells, halfway between the centres."""
        if self.step is not None:
            return self.centres[0] + self.step * (np.arange(len(self) + 1) - 0.5)
        if len(self) == 1:
            return self.centres + np.array([-0.5, 0.5])
        padded = np.pad(self.centres, 1, mode="reflect", reflect_type="odd")
        return (padded[:-1] + padded[1:]) / 2

    def coarsen(self, factor: int) -> "GridAxis":
        """Cells of ``factor`` cells each, the last perhaps only partly filled."""
        starts = np.arange(0, len(self), factor)
        if self.step is None:
            centres = np.add.reduceat(self.centres, starts) / np.diff(starts, append=len(self))
            return replace(self, centres=centres, source=np.arange(len(starts)), widths=None)
        centres = self.centres[0] + self.step * (starts + (factor - 1) / 2)
        return replace(
            self, centres=centres, source=starts // factor, step=self.step * factor, widths=None
        )


def _cell_numbers(centres: Array, rounding: float) -> Array | None:
    """The place of each centre on an even grid, which may have gaps, if there is such a grid."""
    if len(centres) == 1:
        return np.zeros(1, int)
    steps = np.diff(centres)
    if steps.min() <= 0:
        return None
    shortest = np.mean(steps[steps < 1.5 * steps.min()])
    for counts in (np.ones(len(steps)), np.rint(steps / shortest)):
        cells = np.concatenate([[0], np.cumsum(counts)])
        step = (centres[-1] - centres[0]) / cells[-1]
        strays = np.abs(centres - centres[0] - step * cells).max()
        allowed = _JITTER * step + min(rounding, 0.3 * step)
        if cells[-1] < _SPARSEST * len(cells) and strays <= allowed:
            return cells.astype(int)
    return None
