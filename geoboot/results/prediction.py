"""A regression's fitted mean at new rows, or on new maps of its covariates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.core.errors import GeobootError, check_memory
from geoboot.ingest.raster.layers import Layers
from geoboot.methods.combinations import through_link
from geoboot.results.contrasts import Placed, derived, summed
from geoboot.results.diagnostics import Finding, condensed
from geoboot.results.group import GroupResult
from geoboot.results.labels import Labels
from geoboot.statistics.regression.basis import listed

#: Up to so many rows are solved together, and have a covariance.
_TOGETHER = 1024
#: More go in batches, whose covariances hold about so many numbers in all; but of so many at least.
_MOST_NUMBERS, _FEWEST_ROWS = 2**22, 64
#: A term is far outside its range if it is beyond by this share of that range.
_FAR = 0.5


def predict(result: Any, new: Any) -> Any:
    """``Result.predict``."""
    labels, width = result._labels, len(result._labels.parameters)
    fits = [(places[0] // width, group) for places, group in result._groups if group.model]
    if not fits:
        raise GeobootError(_why_not(result))
    terms = fits[0][1].model[0]
    names = list(dict.fromkeys((*terms.columns, *terms.offsets)))
    table, grid = _as_table(new, names)
    if grid is not None and labels.row_shape:
        raise GeobootError(
            "A map is predicted from one fit. Fit one zone or slice, or give a table."
        )
    drawn = fits[0][1].inference.distribution
    step = min(len(table), _TOGETHER, max(_MOST_NUMBERS // len(table), _FEWEST_ROWS))
    each = 600 + 32 * step + (0 if drawn is None else 48 * drawn.shape[1])
    what = f"Predicting at {len(table) * len(fits):,} rows"
    check_memory(each * len(table) * len(fits), what, "Predict at some of them at a time.")

    placed: Placed = []
    for row, group in fits:
        found = _of_group(group, table, step, not labels.row_shape, result.confidence_level)
        placed += [(row * len(table) + places, own) for places, own in found]
    findings, name = result._findings, f"fitted mean of {terms.response}"
    notes = ("It is for the mean response at each row; a single new site varies more.",)
    if grid is not None:
        findings = [Finding(message) for message in condensed(findings, labels)]
        return derived(
            result, name, Labels(pd.Index([name]), True, None, grid), placed, findings, notes
        )
    rows = Labels(table.index, False, labels.zones, labels.slices)
    found = derived(result, name, rows, placed, findings, notes)
    return replace(found, _new_rows=table[names].copy())


def _why_not(result: Any) -> str:
    if result._labels.parameters.name != "term":
        return f"The {result._name} has no terms to predict from. Use regress, or krige for a map."
    return (
        "This result has no level to predict, as where fixed effects are absorbed. Use contrast "
        "for the difference between two settings of the terms, or write the effects as + C(group)."
    )


def _as_table(new: Any, names: Sequence[Hashable]) -> tuple[pd.DataFrame, xr.DataArray | None]:
    """The new rows and, if they are the cells of maps, those maps' dimensions and coordinates."""
    if isinstance(new, xr.Dataset | xr.DataArray):
        return _cells_as_rows(Layers(new), names)
    if isinstance(new, pd.Series):
        new = new.to_frame()
    elif isinstance(new, Mapping):
        try:
            new = pd.DataFrame(dict(new), None if any(map(np.ndim, new.values())) else [0])
        except ValueError as error:
            raise GeobootError(f"The new columns do not make a table: {error}") from error
    if not isinstance(new, pd.DataFrame) or not len(new):
        raise GeobootError(
            "predict needs some rows: a DataFrame, a dict of columns, or a Dataset of maps."
        )
    return pd.DataFrame(new), None


def _of_group(
    group: GroupResult, table: pd.DataFrame, step: int, alone: bool, level: float
) -> Placed:
    """One fit's means. Rows with a missing value are NaN."""
    assert group.model is not None
    terms, link = group.model
    rows, design, offset = terms.read(table, strict=alone)
    placed = [(np.arange(len(table)), GroupResult((), group.n, group.n_missing))]
    warnings = _extrapolation(design, terms.span, group.labels)
    for start in range(0, len(rows), step):
        some = slice(start, start + step)
        linear = summed(group, design[some].T, tuple(table.index[rows[some]]))
        assert linear.inference is not None and linear.ordinary is not None
        inference = through_link(linear.inference, offset[some], link)
        with np.errstate(all="ignore"):
            ordinary = linear.ordinary / np.abs(link.slope(inference.estimate))
        own = replace(
            linear,
            inference=inference,
            ordinary=ordinary,
            bounds=np.array([[link.low], [link.high]]).repeat(len(ordinary), axis=1),
            warnings=linear.warnings + warnings,
            zero_is_null=(False,),
        )
        placed.append((rows[some], replace(own, limits=own.interval(level))))
    return placed


def _extrapolation(design: Array, span: Array, labels: Sequence[Hashable]) -> tuple[str, ...]:
    margin = _FAR * (span[1] - span[0]) + 1e-9 * np.abs(span).max(axis=0)
    far = (design < span[0] - margin) | (design > span[1] + margin)
    if not far.any():
        return ()
    message = (
        f"In {np.count_nonzero(far.any(axis=1)):,} new row(s), {listed(labels, far.any(axis=0))} "
        "is far outside the range that was fitted. The interval there assumes that the formula "
        "still holds, which the data cannot show. Check the units, or predict within that range."
    )
    return (Diagnostic("extrapolation", message),)


def _cells_as_rows(layers: Layers, names: Sequence[Hashable]) -> tuple[pd.DataFrame, xr.DataArray]:
    """Some maps as a table of their decoded cells, and an array that lies as those cells do."""
    layers_read = {name: layers.decoded(name, None) for name in names or layers.variables[:1]}
    warn(*(message for each in layers_read.values() for message in each.warnings))
    arrays = xr.broadcast(*(each.array for each in layers_read.values()))
    check_memory(
        1e3 * arrays[0].size, f"A map of {arrays[0].size:,} cells", "Coarsen it, or cut it."
    )
    table = {
        name: read.packing.decode(array.values.ravel(), name, "category").with_gaps()
        for (name, read), array in zip(layers_read.items(), arrays, strict=True)
    }
    grid = xr.DataArray(np.broadcast_to(0, arrays[0].shape), arrays[0].coords, arrays[0].dims)
    return pd.DataFrame(table), grid
