"""Contrasts: weighted sums of a result's parameters, or of its zones."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy

from geoboot.core.arrays import Array, as_correlation
from geoboot.core.diagnostics import code_of, warn
from geoboot.core.errors import GeobootError, check_memory, nearest_name
from geoboot.core.workers import one_blas_thread
from geoboot.ingest.groups import Zones
from geoboot.methods.base import Inference, from_covariance
from geoboot.methods.combinations import JoinedLimits, combination, covariance_of_sums
from geoboot.results.diagnostics import Finding, condensed
from geoboot.results.group import GroupResult
from geoboot.results.joint import joint_covariance
from geoboot.results.labels import Labels

#: Results of groups, each with the flat positions of its parameters.
Placed = list[tuple[Array, GroupResult]]


def contrast(result: Any, given: Any) -> Any:
    """``Result.contrast``."""
    labels, table = result._labels, _weights_table(given)
    weights, between_zones = _aligned(table, labels)
    names, scalar = table.index, not isinstance(given, pd.DataFrame)
    width, zones = len(labels.parameters), len(labels.zones.index) if between_zones else 1
    if between_zones:
        _check_zones(result)
    if len(weights) < zones * width:  # The same contrast of zones, for each parameter.
        weights = np.einsum("zm,pq->zpmq", weights, np.eye(width)).reshape(zones * width, -1)
        both = Labels(labels.parameters, False, Zones(names)).index()
        names, scalar = labels.parameters if scalar else both, False
    check_memory(32.0 * len(names) ** 2, f"{len(names):,} contrasts", "Ask for fewer at a time.")
    new = Labels(names, scalar, None if between_zones else labels.zones, labels.slices)

    count = labels.size // width // zones
    blocks: list[Placed] = [[] for _ in range(count)]
    for places, group in result._groups:
        kriged = group.inference is not None and group.inference.covariance is None
        if kriged or (labels.scalar and len(places) > 1):
            raise GeobootError(
                "The cells or places of this result were solved apart, so they cannot be "
                "contrasted. For areas, use mean(by=areas, target='region'); to rescale a map, "
                "multiply its estimate and limits."
            )
        if len(places):
            zone, row = divmod(places[0] // width, count)
            blocks[row].append((zone * width + places % width, group))
    placed: Placed = []
    for row, block in enumerate(blocks):
        found = _of_block(block, weights, width, tuple(names), result.confidence_level)
        placed += [(row * len(names) + places, group) for places, group in found]

    findings = list(result._findings)
    if between_zones:  # Their zones are no longer rows, so the messages name them.
        used = np.repeat(weights.reshape(zones, -1).any(axis=1), count)
        kept = [each for each in findings if each.rows is None or used[list(each.rows)].any()]
        findings = [Finding(each) for each in condensed(kept, labels)]
    what = f"({table.index[0]})" if names is labels.parameters else "contrast"
    return derived(result, f"{result._name} {what}", new, placed, findings)


def derived(
    result: Any,
    name: str,
    labels: Labels,
    placed: Placed,
    findings: Sequence[Finding],
    notes: tuple[str, ...] = (),
) -> Any:
    """A result of the same analysis. Only kinds of warning that it did not have are issued."""
    known, width = {code_of(each.message) for each in findings}, len(labels.parameters)
    by_row = bool(labels.row_shape) and (not labels.scalar or labels.slices is None)
    added = [
        Finding(message, [places[0] // width] if by_row else None)
        for places, group in placed
        for message in group.warnings
        if code_of(message) not in known
    ]
    warn(*condensed(added, labels))
    return replace(
        result,
        warnings=tuple(map(str, condensed([*findings, *added], labels))),
        _name=name,
        _labels=labels,
        _groups=tuple(placed),
        _findings=(*findings, *added),
        _notes=notes + result._notes,
        _new_rows=None,
    )


def summed(group: GroupResult, weights: Array, labels: tuple[Hashable, ...]) -> GroupResult:
    """The result for sums of one group's parameters, with (p, m) weights. It has no limits yet."""
    assert group.inference is not None
    with one_blas_thread():
        inference = combination(group.inference, weights)
    ordinary = covariance_of_sums(_ordinary_covariance(group), weights)
    # A difference may be zero, and so may a sum of effects.
    effects = np.broadcast_to(group.zero_is_null, len(weights))
    tested = np.abs(weights.sum(axis=0)) <= 1e-9 * np.abs(weights).sum(axis=0)
    tested |= ~weights[~effects].any(axis=0)
    bounds = None
    if group.bounds is not None:
        ends = np.where(weights == 0, 0, group.bounds[:, :, None]) * weights
        bounds = np.sort(ends, axis=0).sum(axis=1)
    return GroupResult(
        labels,
        group.n,
        group.n_missing,
        inference,
        from_covariance(ordinary),
        bounds,
        warnings=inference.warnings,
        ordinary_correlation=as_correlation(ordinary),
        zero_is_null=tuple(tested.tolist()),
    )


def _ordinary_covariance(group: GroupResult) -> Array:
    assert group.inference is not None
    count = len(group.inference.estimate)
    errors = np.full(count, np.nan) if group.ordinary is None else group.ordinary
    correlation = group.ordinary_correlation
    if correlation is None:
        correlation = np.where(np.eye(count), 1, np.nan)
    return correlation * np.outer(errors, errors)


def _of_block(
    block: Placed, weights: Array, width: int, names: tuple[Hashable, ...], level: float
) -> Placed:
    """The contrasts in one zone of one slice, or across its zones. NaN where a part is missing."""
    solved = [(at, each) for at, each in block if each.inference is not None and weights[at].any()]
    known = np.zeros(len(weights), bool)
    for places, _ in solved:
        known[places] = True
    whole = np.flatnonzero(~weights[~known].any(axis=0))
    counts = np.zeros((2, len(weights) // width, weights.shape[1]), int)
    for places, group in block:
        zone = places[0] // width
        own = np.outer([np.max(group.n), np.max(group.n_missing)], weights[places].any(axis=0))
        counts[:, zone] = np.maximum(counts[:, zone], own)
    n, n_missing = counts.sum(axis=1)
    found = [(np.arange(len(names)), GroupResult(names, n, n_missing))]
    if not len(whole):
        return found
    places, group = solved[0] if len(solved) == 1 else _joined(block, solved, len(weights), width)
    group = summed(group, weights[np.ix_(places, whole)], tuple(names[at] for at in whole))
    assert group.inference is not None
    if len(solved) > 1 and np.isnan(group.inference.standard_error).any():
        raise GeobootError(
            "A contrast joins estimates that were solved apart, so their covariance is not known. "
            "Add the difference to the data as a column, and take its mean."
        )
    group = replace(group, n=n[whole], n_missing=n_missing[whole], limits=group.interval(level))
    if len(whole) == len(names):
        return [(whole, replace(group, n=_one(group.n), n_missing=_one(group.n_missing)))]
    return [*found, (whole, group)]


def _one(counts: Array) -> Any:
    return int(counts[0]) if np.all(counts == counts[0]) else counts


def _joined(block: Placed, solved: Placed, size: int, width: int) -> tuple[Array, GroupResult]:
    """The parameters of several groups as those of one."""
    places, groups = np.concatenate([at for at, _ in solved]), [each for _, each in solved]
    parts = [cast(Inference, each.inference) for each in groups]
    ends = np.cumsum([len(at) for at, _ in solved])
    covariance = np.full((len(places),) * 2, np.nan)
    if parts[0].method.target == "region":
        covariance = joint_covariance(block, size, width)[np.ix_(places, places)]
    for end, each in zip(ends, parts, strict=True):
        own = slice(end - len(each.estimate), end)
        covariance[own, own] = each.covariance
    estimate = np.concatenate([each.estimate for each in parts])
    limits = JoinedLimits([each.limits for each in parts], ends)
    ordinary = scipy.linalg.block_diag(*map(_ordinary_covariance, groups))
    unbounded = np.array([[-np.inf], [np.inf]])
    return places, GroupResult(
        (),
        inference=Inference(
            estimate, from_covariance(covariance), covariance, limits, parts[0].method
        ),
        ordinary=from_covariance(ordinary),
        ordinary_correlation=np.where(ordinary == 0, 0, as_correlation(ordinary)),
        bounds=np.hstack(
            [unbounded.repeat(len(at), 1) if g.bounds is None else g.bounds for at, g in solved]
        ),
        zero_is_null=tuple(
            np.concatenate([np.broadcast_to(each.zero_is_null, len(at)) for at, each in solved])
        ),
    )


def _check_zones(result: Any) -> None:
    if result.target != "region":
        raise GeobootError(
            "Zones are solved apart for the process, so their covariance is not known. To compare "
            "their values on this ground, use target='region'. To compare the process in them, "
            "make them terms of a regression, as in regress('y ~ C(zone)')."
        )


def _weights_table(given: Any) -> pd.DataFrame:
    """One row for each contrast, and one column for each label."""
    if isinstance(given, Mapping | pd.Series):
        keys, values = list(given.keys()), [each for _, each in given.items()]
        table = pd.DataFrame([values], columns=pd.Index(keys, tupleize_cols=False))
    elif isinstance(given, pd.DataFrame):
        table = given.fillna(0)
    else:
        raise GeobootError(
            f"The weights are a {type(given).__name__}. Give {{label: weight}}, or a DataFrame "
            "with a column for each label and a row for each contrast."
        )
    try:
        numbers = table.to_numpy(float)
    except (TypeError, ValueError):
        numbers = np.array([[np.nan]])
    if not (numbers.size and np.isfinite(numbers).all() and numbers.any(axis=1).all()):
        raise GeobootError("Each contrast needs finite numbers as weights, not all of them zero.")
    if table.columns.has_duplicates:
        raise GeobootError("A label has two weights in one contrast. Give each label once.")
    index = table.index
    if not isinstance(given, pd.DataFrame):
        index = pd.Index([_in_words(table.columns, numbers[0])])
    elif index.nlevels == 1 and index.name is None:
        index = index.rename("contrast")
    return pd.DataFrame(numbers, index, table.columns)


def _in_words(labels: pd.Index, weights: Array) -> str:
    """Such as ``north - 0.5 * south``."""
    parts = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g} * ' * bool(abs(weight) != 1)}{label}"
        for label, weight in zip(labels, weights, strict=True)
        if weight
    ]
    return " ".join(parts[:4] + ["..."] * (len(parts) > 4)).removeprefix("+ ")


def _aligned(table: pd.DataFrame, labels: Labels) -> tuple[Array, bool]:
    """The weights for every parameter, every zone or every pair, and whether they span zones."""
    axes = {} if labels.scalar and labels.zones else {"parameter": labels.parameters.tolist()}
    if labels.zones is not None:
        axes["zone"] = labels.zones.index.tolist()
    if labels.zones is not None and not labels.scalar:
        axes["pair"] = Labels(labels.parameters, False, labels.zones).index().tolist()
    keys = table.columns.tolist()
    matched = [kind for kind, own in axes.items() if set(keys) <= set(own)]
    if len(matched) > 1:
        raise GeobootError(f"{keys} are both zones and parameters. Give (zone, parameter) pairs.")
    if not matched:
        apart = " Slices are solved apart: subtract them first." * (labels.slices is not None)
        every = [label for own in axes.values() for label in own]
        for key in keys:
            if key not in every:
                raise GeobootError(
                    f"The result has no label {key!r}. {nearest_name(key, every)}{apart}"
                )
        raise GeobootError("A contrast names zones, parameters or pairs of the two, not a mixture.")
    own = axes[matched[0]]
    if repeated := [key for key in keys if own.count(key) > 1]:
        raise GeobootError(f"Several estimates have the label {repeated[0]!r}. Give each its own.")
    weights = np.zeros((len(own), len(table)))
    weights[[own.index(key) for key in keys]] = table.to_numpy().T
    return weights, matched != ["parameter"]
