"""Steps 3 to 9 on one partition of the rows, and the sum of what several partitions show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoboot.core.arrays import Array, whitening
from geoboot.methods.calibrated.cells import Partition
from geoboot.methods.calibrated.constants import FITTED_LEVEL, MATERIAL_SHARE
from geoboot.methods.calibrated.eigenbasis import Cells, eigenbasis
from geoboot.methods.calibrated.intervals import cell_skewness, skew_factors
from geoboot.methods.calibrated.regression import (
    CellRegression,
    conditional_variances,
    in_cells,
    unless_exceeded,
)
from geoboot.methods.calibrated.variance import (
    ErrorDistribution,
    average,
    chance_of_precisions,
    critical_value,
    smooth_rows,
    unconditional_variances,
)
from geoboot.statistics.base import Factors

#: The cells under each reading of the weights, with a regression's sums over them.
Readings = Sequence[tuple[Cells, CellRegression | None]]


@dataclass(frozen=True, eq=False)
class View:
    """The errors of p estimates, as they show between places, between dates or between clusters.

    Attributes
    ----------
    skew
        (2, p): the factors on the lower and the upper half-width.
    rows
        (m, p): their cross-products give the estimates' correlations.
    """

    errors: ErrorDistribution
    skew: Array
    rows: Array

    def scaled_rows(self) -> Array:
        """(m, p) whose cross-products are the estimates' covariance."""
        lengths = np.maximum(np.linalg.norm(self.rows, axis=0), 1e-150)
        return self.rows * (self.errors.standard_error / lengths)

    def covariance(self) -> Array:
        rows = self.scaled_rows()
        return rows.T @ rows


def readings_of(
    partition: Partition, factors: Factors | None, shares: Array, pattern: Array | None = None
) -> Readings:
    """The cells under each reading of the weights, with the sums of a regression if it is one."""
    return [
        (cells, None if factors is None else in_cells(factors, shares, partition, cells, pattern))
        for cells in partition.readings()
    ]


def view_of(readings: Readings, sums: Array, skewed: Array) -> View:
    """For estimates whose influence values have these (cells, p) sums."""
    cells, fit = readings[0]
    # 3 to 8. Find the distribution of each estimate's error.
    errors = error_distribution(readings, sums)
    # 9. Lengthen the side of a long tail, for the estimates marked in ``skewed``.
    skew = skew_factors(cell_skewness(cells, sums, fit) * skewed, sums, errors.standard_error)
    return View(errors, skew, smooth_rows(cells, sums))


def error_distribution(readings: Readings, sums: Array) -> ErrorDistribution:
    """Steps 3 to 8, for estimates whose influence values have these (cells, p) sums."""
    found = []
    for cells, fit in readings:
        # 3. Find the smoothest eigenvectors over the cells.
        basis = eigenbasis(cells)
        # 4 and 5. Give each working model a likelihood, a variance and a forecast of the error.
        by_model = unconditional_variances(basis, cells, sums)
        # 6. Average over the models.
        errors = average(by_model)
        # 7. For a regression, do the same with the covariates as given.
        if fit is not None and (conditional := conditional_variances(basis, fit)) is not None:
            errors = unless_exceeded(average(conditional), errors)
        found.append(errors)
    if len(found) == 1:
        return found[0]
    # 8. Uneven weights may be sampling weights or precisions. Let the data choose.
    return found[0].towards(found[1], chance_of_precisions(readings[0][0], readings[1][0], sums))


def uncorrelated(readings: Readings, sums: Array, index: Array) -> tuple[Array, ErrorDistribution]:
    """(p, m) uncorrelated combinations of the parameters at ``index``, and their errors."""
    mixing = whitened_at(smooth_rows(readings[0][0], sums[:, index]), index, sums.shape[1])
    return mixing, error_distribution(mixed_readings(readings, mixing), sums @ mixing)


def mixed_readings(readings: Readings, mixing: Array) -> Readings:
    """Those of the (p, m) combinations of the parameters."""
    return [
        (cells, fit and replace(fit, loadings=fit.loadings @ mixing, fine=fit.fine @ mixing))
        for cells, fit in readings
    ]


def whitened_at(rows: Array, index: Array, count: int) -> Array:
    """(count, m): combinations of the parameters at ``index`` that make their rows orthonormal."""
    whitened = whitening(rows.T @ rows)
    mixing = np.zeros((count, whitened.shape[1]))
    mixing[index] = whitened
    return mixing


def added(views: Sequence[View], parts: Array) -> tuple[View, Array]:
    """The sum of independent errors, which have these (views, p) ``parts`` of the views' variances.

    Squared half-widths add, which is exact for normal errors and cautious for heavier tails. The
    second result is each view's share of that sum.
    """

    def each(name: str) -> Array:
        return np.array([getattr(view.errors, name) for view in views])

    squares = parts * (critical_value(each("df"), FITTED_LEVEL) * each("scale")) ** 2
    total = squares.sum(axis=0)
    shares = np.where(total > 0, squares / np.maximum(total, 1e-300), 1 / len(views))
    df, far_df = (1 / np.sum(shares / each(name), axis=0) for name in ("df", "far_df"))
    errors = ErrorDistribution(
        np.sqrt(total) / critical_value(df, FITTED_LEVEL),
        df,
        np.sum(parts * each("shift"), axis=0),
        np.sqrt(np.sum(parts * each("standard_error") ** 2, axis=0)),
        np.any(each("long_range") & (shares > MATERIAL_SHARE), axis=0),
        far_df,
    )
    skew = np.exp(np.sum(np.log([view.skew for view in views]) * shares[:, None], axis=0))
    rows = [view.scaled_rows() * np.sqrt(part) for view, part in zip(views, parts, strict=True)]
    return View(errors, skew, np.vstack(rows)), shares
