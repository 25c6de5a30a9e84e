"""The accuracy of a map, and the comparison of two maps."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from geoboot.api.options import Data, Options, with_options
from geoboot.core.arrays import Array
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
from geoboot.ingest.attach import own_decode, with_maps
from geoboot.ingest.columns import Table, stacked
from geoboot.ingest.data import as_columns
from geoboot.results.result import Result
from geoboot.statistics.accuracy import (
    CLASS_METRICS,
    ERROR_SCALES,
    LEGEND_METRICS,
    AreaUnderCurve,
    ClassMetrics,
    ErrorMetrics,
)

_MOST_CONFUSED = 30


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
        Names. A DataArray is itself the observations: ``accuracy(array, predicted)``. For
        points, ``predicted`` may be a raster in any CRS, which is read at the sites.
    metrics : str or list of str, optional
        For numbers, any of ``"bias"`` (the mean of predicted less observed), ``"mae"``,
        ``"rmse"`` and ``"r2"`` (one less the mean squared error over the observations' variance).
        For classes, any of ``"accuracy"``, ``"precision"``, ``"recall"`` and ``"f1"``. By default,
        all four that suit the data: text, booleans, and up to 50 recurring whole numbers are
        taken as classes. Classes also have ``"kappa"`` and ``"confusion"``, whose rows such as
        ``confusion[observed, predicted]`` are shares of the whole. ``"auc"``, the area under the
        ROC curve, takes ``predicted`` as scores for the positive class.
    baseline : hashable or DataArray, optional
        A second map's predictions. Each metric is then that of ``predicted`` less that of
        ``baseline``, at the sites that have both, and ``pvalue()`` tests whether they differ.
    positive : hashable or list, optional
        The class that precision, recall, F1 and AUC are about, or a list of classes for rows of
        their own. By default it is True or 1 in a map of zeros and ones; in any other map, the
        metrics are averaged over the classes that occur, with 0 where a ratio is undefined.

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
    2901-2935. https://doi.org/10.3982/ECTA19465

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
    maps = {"observed": observed, "predicted": predicted, **maps}
    data, given, warnings = with_maps(data, maps, options)
    if any(given[name] is not maps[name] for name in maps):
        options["decode"] = own_decode(data, options.get("decode"))
    data, names = as_columns(data, **given)
    paired, scalar = baseline is not None, isinstance(metrics, str)
    specification = ColumnsSpecification(
        ErrorMetrics(chosen or [*ERROR_SCALES], paired, scalar), names, "metric"
    )
    if chosen == ["auc"]:
        encode = _scores_encoder(count_classes(data, names[:1], options)[0], names, positive)
        specification = ColumnsSpecification(
            AreaUnderCurve(paired, scalar), names, "metric", encode
        )
        specification.needs = {**dict.fromkeys(names, "number"), names[0]: "either"}
    elif not set(chosen) & set(ERROR_SCALES):
        counts, _ = count_classes(data, names, options)
        if chosen or positive is not None or counts.suggests_classes:
            aliases = counts.unpadded()
            _check_classes(counts, names, chosen)
            codes, each = _positives(positive, counts.classes)
            statistic = ClassMetrics(
                chosen or CLASS_METRICS, codes, each, paired, scalar, counts.classes
            )
            specification = ColumnsSpecification(
                statistic, names, "metric", class_encoder(names, counts.classes, aliases)
            )
    specification.warnings = warnings
    return analyse(data, specification, **options)


def _metric_names(metrics: Any, positive: Any) -> list[str]:
    known = [*ERROR_SCALES, *CLASS_METRICS, *LEGEND_METRICS, "auc"]
    given = [] if metrics is None else np.ravel(np.array(metrics, object)).tolist()
    names = list(dict.fromkeys(str(name).lower().replace("²", "2") for name in given))
    if metrics is not None and not names:
        raise GeobootError(f"metrics= is empty. Choose from {', '.join(map(repr, known))}.")
    for name in names:
        if name not in known:
            raise GeobootError(f"The metric {name!r} is not known. {nearest_name(name, known)}")
    if "auc" in names and len(names) > 1:
        raise GeobootError("The metric 'auc' is for scores, unlike the others. Ask for it alone.")
    for_numbers = [name for name in names if name in ERROR_SCALES]
    if for_numbers and (len(for_numbers) < len(names) or positive is not None):
        raise GeobootError(
            f"The metric {for_numbers[0]!r} is for numbers, but positive= and the metrics "
            f"{', '.join(CLASS_METRICS + LEGEND_METRICS)} are for classes. Ask for each kind in a "
            "call of its own."
        )
    return names


def _scores_encoder(counts: ClassCounts, names: Sequence[Hashable], positive: Any) -> Any:
    """A function that gives whether each row is of the positive class, and then its scores."""
    _check_classes(counts, names[:1], ())
    codes, _ = _positives(positive, counts.classes)
    if len(codes) > 1:
        raise GeobootError(
            f"The metric 'auc' is about one class. Name it with positive=; the observed classes "
            f"are {', '.join(counts.classes[:12])}."
        )
    return partial(_scores, class_encoder(names[:1], counts.classes, {}), codes[0], names[1:])


def _scores(encode: Any, code: int, names: Sequence[Hashable], table: Table) -> Array:
    return np.hstack([encode(table) == code, stacked(names, table)])


def _check_classes(counts: ClassCounts, names: Sequence[Hashable], metrics: Sequence[str]) -> None:
    if counts.measured is not None:
        raise GeobootError(
            f"Column {counts.measured!r} has fractions or more than {MOST_CLASSES} values, so it "
            "does not hold classes. Turn scores into classes first, with score > 0.5 for instance."
        )
    if "confusion" in metrics and len(counts.classes) > _MOST_CONFUSED:
        raise GeobootError(
            f"A confusion matrix of {len(counts.classes)} classes has too many cells; the limit is "
            f"{_MOST_CONFUSED} classes. Merge some, or ask for precision and recall with positive=."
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
