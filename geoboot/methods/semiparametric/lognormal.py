"""Kriging on the log scale, with predictions and averages back on the original one."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches
from geoboot.geostat.kriging import Area, Kriging, Targets
from geoboot.methods.base import Inference, Limits


@dataclass(frozen=True, eq=False)
class ExponentialLimits(Limits):
    """``exp(offset + stretch * limit)``, for the ``logs``' limits."""

    logs: Limits
    offset: Array
    stretch: Array

    def interval(self, level: float) -> tuple[Array, Array]:
        low, high = np.exp(self.offset + self.stretch * np.array(self.logs.interval(level)))
        return low, high

    def pvalue(self, null: Array) -> Array:
        logs = (np.log(np.where(null > 0, null, 1)) - self.offset) / self.stretch
        return self.logs.pvalue(logs) * (null > 0)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        return self.logs.joint(index, null)


def tilted(kriging: Kriging, values: Array, targets: Targets) -> tuple[Targets, Array]:
    """The targets with each area's nodes weighted by their predictions, for (n, 1) logs.

    The error in the log of an average is, to first order, the average error in the logs under those
    weights. The second result is (areas, 2): the log of each predicted average, and the weighted
    mean of its nodes' kriging variances.
    """
    solved, areas, basis, found = kriging.solve(values), [], targets.basis.copy(), []
    for row, area in enumerate(targets.areas, len(targets.points)):
        assert area.basis is not None
        nodes = Targets(area.nodes, [], area.basis)
        parts = batches(len(nodes), 4 * min(kriging.layout.n, 2000))
        variance, mean = np.vstack(
            [np.column_stack(kriging.predict(nodes.part(rows), solved)) for rows in parts]
        ).T
        logs = np.log(area.shares) + mean + variance / 2
        shares = scipy.special.softmax(logs)
        areas.append(Area(area.nodes, shares))
        basis[row] = shares @ area.basis
        found.append([scipy.special.logsumexp(logs), shares @ variance])
    return Targets(targets.points, areas, basis), np.reshape(found, (-1, 2))


def exponentiated(logs: Inference, areas: Array, n: int) -> Inference:
    """The inference on the original scale. ``areas`` are as ``tilted`` gives them.

    The estimate is the mean of the lognormal prediction, which lies above its median.
    """
    first, variance = len(logs.estimate) - len(areas), logs.standard_error**2
    centre, whole = logs.estimate.copy(), variance.copy()
    # An average is also off by the error in its nodes' variance, and by their errors' squares.
    average, of_nodes = areas.T
    whole[first:] += of_nodes**2 / n + of_nodes * variance[first:] / 4
    centre[first:] = average - whole[first:] / 2
    stretch = np.sqrt(np.divide(whole, variance, out=np.ones(len(whole)), where=variance > 0))
    offset, estimate = centre - stretch * logs.estimate, np.exp(centre + whole / 2)
    drawn = logs.distribution
    return replace(
        logs,
        estimate=estimate,
        standard_error=estimate * np.sqrt(np.expm1(whole)),
        limits=ExponentialLimits(logs.limits, offset, stretch),
        distribution=None if drawn is None else np.exp(offset[:, None] + stretch[:, None] * drawn),
    )
