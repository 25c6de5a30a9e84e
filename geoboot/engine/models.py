"""The specification of a model that another library fitted."""

import re
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.engine.regression import absorbed_note, check_structural, with_offset
from geoboot.engine.specification import Specification
from geoboot.ingest.columns import Table
from geoboot.ingest.data import check_data
from geoboot.ingest.matching import matched_rows
from geoboot.ingest.models import FittedModel, mentioned
from geoboot.ingest.new_rows import Terms
from geoboot.ingest.panels import with_column
from geoboot.ingest.raster.layers import Layers
from geoboot.methods.base import Method
from geoboot.statistics.base import LEVEL_IN_LABEL, Statistic
from geoboot.statistics.regression import Regression
from geoboot.statistics.regression.effects import informative
from geoboot.statistics.regression.families import Family
from geoboot.statistics.regression.structural import StructuralRegression
from geoboot.statistics.scales import REAL, Scale

#: A fit's coefficients must solve its equations to this share of their ordinary standard errors.
_TOLERANCE = 0.05


def with_model(data: Any, model: FittedModel) -> tuple[Any, "ModelSpecification", Any]:
    """The data with a column that gives each site's row in the fit, and the fit's ``weights=``."""
    data = check_data(data)
    table = data
    if isinstance(data, Layers):
        dataset = xr.Dataset({name: data[name] for name in data.variables})
        table = dataset.to_dataframe()
        table = table.reset_index(drop=False).set_axis(table.index)
    rows = matched_rows(model, table)

    def spread(values: Array) -> Any:
        column = np.full(len(table), np.nan)
        column[rows] = values
        if not isinstance(data, Layers):
            return column
        sizes = dataset.sizes
        return xr.DataArray(column.reshape(*sizes.values()), dataset.coords, list(sizes))

    numbers = spread(np.arange(len(rows)))
    weights = model.weights is not None and spread(model.weights)
    numbered, name = with_column(data, numbers, "row of the fit")
    return numbered, ModelSpecification(model, name, table.iloc[rows]), weights


class ModelSpecification(Specification):
    """The model on the rows that the column ``name`` numbers. ``own`` are those of the data."""

    parameter = "term"

    def __init__(self, model: FittedModel, name: Hashable, own: pd.DataFrame) -> None:
        self.model, self.name, self.needs = model, name, {name: "number"}
        self.family = model.family if isinstance(model.family, str) else _family_of(model.family)
        self.structural = model.effects is not None or bool(model.endogenous)
        self.notes = (f"fitted by {model.name}",)
        if model.effects is not None:
            self.notes += (absorbed_note(model.absorbed, self.family),)
        self._offsets = dict(_offset_column(own, *each) for each in model.offsets.items())

    def check_method(self, method: Method) -> None:
        if method.target != "process":
            raise GeobootError(
                f"{type(method).__name__} weights the sites itself, and so would change the fit. "
                "Use regress with target='region'."
            )
        if self.structural:
            check_structural(method, bool(self.model.endogenous))

    def informative(self, table: Table) -> Array | None:
        rows, model = table[self.name].astype(int), self.model
        if model.effects is None or not len(rows):
            return None
        counts = model.response.to_numpy()[rows] if self.family == "poisson" else None
        keep = informative(list(model.effects[rows].T), counts)
        return None if keep.all() else keep

    def _prepare(self, table: Table, sites: Sample) -> tuple[Any, ...]:
        model, start = self.model, self.model.coefficients.to_numpy()
        parts = [model.response, model.design, model.instruments, model.effects]
        values = np.column_stack([each for each in parts if each is not None])
        offset = sum(model.offsets.values()) if model.offsets else None
        values = with_offset(values, offset, self.family)[table[self.name].astype(int)]
        labels = list(model.coefficients.index)
        statistic: Statistic = Regression(labels, model.loss, self.family, start)
        if self.structural:
            names = [] if model.instruments is None else list(model.instruments)
            added = offset is not None and self.family == "poisson"
            statistic = StructuralRegression(labels, model.family, model.endogenous, names, added)
        self._check(statistic, sites.with_values(values))
        return statistic, values, lambda: None, None if model.effects is not None else self._terms()

    def _check(self, statistic: Statistic, sample: Sample) -> None:
        """Refuse coefficients that are not this model's solution on these rows."""
        given, found = self.model.coefficients, statistic.value(sample)
        errors = np.linalg.norm(statistic.influence(sample), axis=0)  # type: ignore[arg-type]
        gaps = np.abs(found - given.to_numpy()) - _TOLERANCE * errors
        if np.all(gaps <= 1e-9 * np.abs(found).max()):
            return
        at, count = int(np.argmax(gaps / np.maximum(errors, 1e-300))), len(self.model.response)
        cause = (
            "It may not have converged (raise its maxiter), or be penalised, constrained or tuned "
            "in a way that geoboot does not follow."
        )
        if sample.n < count:
            cause = (
                f"It used {count:,} rows, but here they give {sample.n:,} together: others have no "
                "site, date or cluster, or lie outside the region. Fit it without those."
            )
        raise GeobootError(
            f"The fit's coefficient of {given.index[at]!r} is {given.iloc[at]:.6g}, but its model "
            f"gives {found[at]:.6g} on these data. {cause}"
        )

    def _terms(self) -> Terms:
        model, labels = self.model, list(self.model.coefficients.index)
        source, text = model.source, " ".join(map(str, labels))
        if model.has_formula:
            # The levels of a category are in its labels too, and may be spelt as a column is.
            read = mentioned(LEVEL_IN_LABEL.sub("", text), source.columns)
            factors = [
                name
                for name in read
                if re.search(
                    rf"\bC\({re.escape(str(name))}\b|(?<!\w){re.escape(str(name))}::", text
                )
            ]
        else:
            read, factors = [name for name in labels if source[name].nunique() > 1], []
        table = {name: source[name] for name in dict.fromkeys([*read, *model.columns])}
        chosen, response = range(len(labels)), str(model.response.name)
        return Terms.of(
            model.encode, table, model.design, chosen, read, factors, self._offsets, response
        )


def _offset_column(rows: pd.DataFrame, kind: str, values: Array) -> tuple[Hashable, bool]:
    """The column of the data that an offset is, or is the log of, and whether it is the log."""
    for name, column in rows.select_dtypes("number").items() if np.ptp(values) else ():
        for logged in False, True:
            with np.errstate(over="ignore"):
                wanted = np.exp(values) if logged else values
            if np.allclose(column.to_numpy(float, na_value=np.nan), wanted, rtol=1e-9, atol=0):
                return name, logged
    return kind, kind == "exposure"


def _family_of(family: Any) -> Family:
    """From a family of statsmodels."""
    link, power = family.link, vars(family.link).get("power")
    if power == 1:
        scale = REAL
    elif power is not None:
        scale = Scale("power", 0.0, np.inf, link, partial(_root, power), link.deriv)
    else:
        with np.errstate(all="ignore"):
            low, high = np.sort(link.inverse(np.array([-np.inf, np.inf])))
        scale = Scale(type(link).__name__, low, high, link, link.inverse, link.deriv)
    name = {"NegativeBinomial": "negative binomial"}.get(kind := type(family).__name__, kind)
    title = f"{name} regression ({type(link).__name__.lower()} link)"
    if (kind, scale.name) == ("Binomial", "Probit"):
        title = "probit regression"
    return Family.of(title, scale, family.variance, partial(_deviance, family))


def _root(power: float, predictor: Array) -> Array:
    """A predictor under zero is beyond every mean: at zero, or at infinity."""
    return np.maximum(predictor, 0) ** (1 / power)


def _deviance(family: Any, response: Array, mean: Array) -> Array:
    return family.resid_dev(response, mean) ** 2
