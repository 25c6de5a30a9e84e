"""Warnings, each with a code that stays the same from release to release."""

import warnings
from typing import Any, Self

from geoboot.core.errors import GeobootWarning, user_frame

#: ``docs/warnings.md`` says what each means. A code is never renamed or given another meaning.
CODES = frozenset(
    {
        "ambiguous_region",
        "blocks_miss_sites",
        "boundary_differs",
        "calibration_replaced",
        "categories_differ",
        "classes_or_numbers",
        "coarse_sums",
        "columns_held_fixed",
        "correlated_residuals",
        "covariates_missing",
        "custom",
        "decoding_guessed",
        "denominator_near_zero",
        "edge_variation",
        "equations_disagree",
        "extrapolation",
        "extreme_quantile",
        "failed_resamples",
        "few_clusters",
        "few_dates",
        "few_sites",
        "function_is_extreme",
        "function_is_total",
        "height_ignored",
        "interval_clipped",
        "interval_unbounded",
        "loads_dask_array",
        "long_range_dependence",
        "long_tail",
        "low_coverage",
        "many_dummies",
        "model_scale",
        "no_result",
        "no_variation",
        "out_of_reach",
        "oversized_resamples",
        "season_not_removed",
        "share_at_bound",
        "shared_shocks",
        "site_anchors",
        "sites_fitted_exactly",
        "small_subsamples",
        "targets_far_away",
        "thin_template",
        "thin_volume",
        "too_few_blocks",
        "too_few_resamples",
        "too_few_sites",
        "unbounded_variogram",
        "uneven_areas",
        "uniform_stratum",
        "weak_instruments",
        "weights_ignored",
    }
)


class Diagnostic(str):
    """The message of a warning, with its ``code``.

    It is text, so that it can stand beside the plain messages of a user's statistic or method.
    """

    code: str

    def __new__(cls, code: str, message: str) -> Self:
        assert code in CODES, code
        diagnostic = super().__new__(cls, message)
        diagnostic.code = code
        return diagnostic

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagnostic, (self.code, str(self))


def code_of(message: str) -> str:
    """The code of a warning. Plain text comes from a user's subclass."""
    return message.code if isinstance(message, Diagnostic) else "custom"


def warn(*messages: str) -> None:
    """Issue a ``GeobootWarning`` for each message, pointing at the user's own line."""
    for message in messages:
        warning = GeobootWarning(str(message))
        warning.code = code_of(message)
        warnings.warn(warning, stacklevel=user_frame()[1])
