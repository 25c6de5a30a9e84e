"""The accuracy of a map, and the comparison of two maps."""

from collections.abc import Hashable, Sequence
from typing import Any, Unpack

import numpy as np

from geoboot.api.options import Data, Options, with_options
from geoboot.core.errors import GeobootError, nearest_name
from geoboot.engine.analysis import analyse
from geoboot.engine.classes import (
    MOST_CLASSES,
    ClassCounts,
    class_encoder,
    class_name,
    count_classes,
)
from geoboot.engine.specification import ColumnsSpecification
from geoboot.ingest.data import as_columns
from geoboot.results.result import Result
from geoboot.statistics.accuracy import CLASS_METRICS, ERROR_SCALES, ClassMetrics, ErrorMetrics


@with_options
def accuracy(
    data: Data,
    observed: Any = None,
    predicted: Any = None,
    *,
    metrics: str | Sequence[str] | None = None,
    baseline: Any = None,
    positive: Any = None,
    **options: Unpack[Options],
) -> Result:
    """How well a map's predictions agree with observations.

    Parameters
    ----------
    $data
    observed, predicted : hashable or DataArray, optional
        Names. A DataArray is itself the observations: ``accuracy(array, predicted)``.
    metrics : str or list of str, optional
        For numbers, any of ``"bias"`` (the mean of predicted less observed), ``"mae"``,
        ``"rmse"`` and ``"r2"`` (one less the mean squared error over the observations' variance).
        For classes, any of ``"accuracy"``, ``"precision"``, ``"recall"`` and ``"f1"``. By default,
        all four that suit the data: text, booleans, and up to 50 recurring whole numbers are
        taken as classes.
    baseline : hashable or DataArray, optional
        A second map's predictions. Each metric is then that of ``predicted`` less that of
        ``baseline``, at the sites that have both, and ``pvalue()`` tests whether they differ.
    positive : hashable or list, optional
        The class that precision, recall and F1 are about, or a list of classes for rows of their
        own. By default it is True or 1 in a map of zeros and ones; in any other map, the metrics
        are averaged over the classes that occur, with 0 where a ratio is undefined.

    Returns
    -------
    Result
        One row for each metric.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when a share is exactly 0 or 1.
        `Result.diagnostics` lists the reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil["from_lead"] = 3 * soil["lead"]
    >>> soil.spboot.accuracy("zinc", "from_lead").estimate.index.tolist()
    ['bias', 'mae', 'rmse', 'r2']
    """
    chosen = _metric_names(metrics, positive)
    maps = {} if baseline is None else {"baseline": baseline}
    data, names = as_columns(data, observed=observed, predicted=predicted, **maps)
    paired, scalar = baseline is not None, isinstance(metrics, str)
    specification = ColumnsSpecification(
        ErrorMetrics(chosen or [*ERROR_SCALES], paired, scalar), names, "metric"
    )
    if not set(chosen) & set(ERROR_SCALES):
        counts, _ = count_classes(data, names, options)
        if chosen or positive is not None or counts.suggests_classes:
            aliases = counts.unpadded()
            _check_classes(counts, names)
            codes, each = _positives(positive, counts.classes)
            statistic = ClassMetrics(chosen or CLASS_METRICS, codes, each, paired, scalar)
            specification = ColumnsSpecification(
                statistic, names, "metric", class_encoder(names, counts.classes, aliases)
            )
    return analyse(data, specification, **options)


def _metric_names(metrics: Any, positive: Any) -> list[str]:
    known = [*ERROR_SCALES, *CLASS_METRICS]
    given = [] if metrics is None else np.ravel(np.array(metrics, object)).tolist()
    names = list(dict.fromkeys(str(name).lower().replace("²", "2") for name in given))
    if metrics is not None and not names:
        raise GeobootError(f"metrics= is empty. Choose from {', '.join(map(repr, known))}.")
    for name in names:
        if name not in known:
            raise GeobootError(f"The metric {name!r} is not known. {nearest_name(name, known)}")
    for_numbers = [name for name in names if name in ERROR_SCALES]
    if for_numbers and (len(for_numbers) < len(names) or positive is not None):
        raise GeobootError(
            f"The metric {for_numbers[0]!r} is for numbers, but positive= and the metrics "
            f"{', '.join(CLASS_METRICS)} are for classes. Ask for each kind in a call of its own."
        )
    return names


def _check_classes(counts: ClassCounts, names: Sequence[Hashable]) -> None:
    if counts.measured is not None:
        raise GeobootError(
            f"Column {counts.measured!r} has fractions or more than {MOST_CLASSES} values, so it "
            "does not hold classes. Turn scores into classes first, with score > 0.5 for instance."
        )
    observed = counts.found.get(names[0])
    for name in names[1:]:
        if counts.has_text and observed and observed.isdisjoint(counts.found[name]):
            raise GeobootError(
                f"{names[0]!r} and {name!r} have no class in common: one has {min(observed)!r}, "
                f"the other {min(counts.found[name])!r}. Give them the same legend."
            )


def _positives(positive: Any, classes: list[str]) -> tuple[list[int], list[Any] | None]:
    """The codes of the classes to report on, and their names if each has rows of its own."""
    if positive is None:
        if set(classes) <= {"0", "1"}:
            return [classes.index("1") if "1" in classes else len(classes)], None
        return list(range(len(classes))), None
    several = np.ndim(positive) > 0
    given = list(dict.fromkeys(positive)) if several else [positive]
    if not given:
        raise GeobootError("positive= is empty. Name at least one class.")
    for each in given:
        if class_name(each) not in classes:
            raise GeobootError(
                f"positive={each!r} is not a class of these data. {nearest_name(each, classes)}"
            )
    return [classes.index(class_name(each)) for each in given], given if several else None
