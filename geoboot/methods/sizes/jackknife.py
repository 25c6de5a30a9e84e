"""Stand-ins for the influence values of a statistic that offers none."""

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.statistics.base import Statistic


def cell_influence(sample: Sample, statistic: Statistic, run: Run) -> Array:
    """(n, p): the effect of leaving out each small cell of sites, put at the cell's middle site.

    Spreading it over the cell would make the sites look dependent when they are not.
    """
    from geoboot.geometry.cells import centres, partition, unit_axes

    axes = unit_axes(sample.sites.coordinates)
    cells = partition(axes, sample.shares)
    middles, weights = centres(cells, axes, sample.shares)
    without = run.map(
        lambda cell: statistic.on_resample(sample.take(np.flatnonzero(cells != cell)), cell),
        range(len(weights)),
        label="jackknife",
        python_bound=statistic.python_bound,
    )
    effects = np.nan_to_num(statistic.value(sample) - np.array(without), posinf=0, neginf=0)
    effects -= np.outer(weights, effects.sum(axis=0))
    # Unequal, irrational shifts keep two sites of a regular grid from being equally near.
    shifts = 1e-6 * np.sqrt([[2.0], [3.0], [5.0]])[: len(axes)]
    order = np.lexsort((np.sum((axes - middles[:, cells] - shifts) ** 2, axis=0), cells))
    influence = np.zeros((sample.n, effects.shape[1]))
    influence[order[np.searchsorted(cells[order], np.arange(len(weights)))]] = effects
    return influence
