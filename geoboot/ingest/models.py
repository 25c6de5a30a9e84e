"""A model that statsmodels or pyfixest fitted, as plain arrays. Neither is imported until then."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.ingest.new_rows import Encode

_KNOWN = (
    "from_model takes fits of statsmodels' OLS, WLS, RLM, GLM, Logit, Probit, Poisson and "
    "NegativeBinomial, and of pyfixest's feols and fepois."
)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A regression on the n rows that it used.

    Attributes
    ----------
    source
        (n, ...): those rows of the table that it was given, or else its own named columns.
    columns
        The columns of ``source`` that the model reads.
    index, positions
        The index of that whole table, and where the rows were in it. pyfixest and plain arrays
        keep no index.
    family
        A name that ``regress`` takes, or a family of statsmodels.
    offsets
        (n,) under "offset" and "exposure"; the second is a log.
    effects
        (n, k): numbers for the groups of each absorbed fixed effect, which ``absorbed`` names.
    endogenous, instruments
        The positions of the instrumented terms, and (n, m) what stands in for them.
    encode
        From a table with the ``columns`` of its terms to (m, p) rows of the design.
    clustered
        The fit's own errors allowed for clusters or dates.
    """

    name: str
    response: pd.Series
    design: Array
    coefficients: pd.Series
    source: pd.DataFrame
    columns: list[Hashable]
    index: pd.Index | None
    positions: Array
    encode: Encode
    family: Any = "gaussian"
    loss: str = "squared"
    weights: Array | None = None
    offsets: dict[str, Array] = field(default_factory=dict)
    effects: Array | None = None
    absorbed: str = ""
    endogenous: tuple[int, ...] = ()
    instruments: pd.DataFrame | None = None
    clustered: bool = False
    has_formula: bool = True


def read_model(foreign_fit: Any) -> FittedModel:
    """Refuses any other object."""
    library, kind = type(foreign_fit).__module__.partition(".")[0], type(foreign_fit).__name__
    if library == "pyfixest" and kind in ("Feols", "Feiv", "Fepois"):
        return _from_pyfixest(foreign_fit)
    if library == "statsmodels" and hasattr(foreign_fit, "model"):
        return _from_statsmodels(foreign_fit)
    fix = _KNOWN
    if kind == "FixestMulti":
        fix = "It holds several models; pass one, such as fit.fetch_model(0)."
    elif library == "statsmodels" and hasattr(foreign_fit, "fit"):
        fix = "It is not yet fitted; pass what its .fit() returns."
    raise GeobootError(f"The fit is a {kind}. {fix}")


def mentioned(text: str, names: Sequence[Hashable] | pd.Index) -> list[Hashable]:
    """The names that stand in a formula as whole words, and are not called there."""
    found = set()
    # The longest go first, so that "dist" is not found in "dist.m".
    for name in sorted((each for each in names if isinstance(each, str)), key=len, reverse=True):
        text, count = re.subn(rf"(?<![\w.]){re.escape(name)}(?![\w(])", " ", text)
        found |= {name} if count else set()
    return [name for name in dict.fromkeys(names) if name in found]


def _from_statsmodels(foreign_fit: Any) -> FittedModel:
    model = foreign_fit.model
    kind, own, data = type(model).__name__, vars(model), model.data
    family, loss = _family(foreign_fit, kind)
    if model.exog is None or model.endog is None or np.ndim(model.endog) != 1:
        raise GeobootError(
            "The fit no longer holds its data, or has several responses. Fit it anew."
        )
    design = np.asarray(model.exog, float)
    labels = list(model.exog_names)[: design.shape[1]]
    name = model.endog_names if isinstance(model.endog_names, str) else model.endog_names[0]
    name = name if np.size(data.orig_endog) == len(design) else f"share of {name}"
    response = pd.Series(np.asarray(model.endog, float), name=name)
    weights = np.ones(len(design))
    for key in {"WLS": ["weights"], "GLM": ["freq_weights", "var_weights", "n_trials"]}.get(
        kind, []
    ):
        weights = weights * own[key]

    dropped = vars(data).get("missing_row_idx", [])
    positions = np.delete(np.arange(len(design) + len(dropped)), dropped)
    frame, index = vars(data).get("frame"), data.row_labels
    has_formula = frame is not None and "formula" in own
    # The fit holds the user's own table, which may have been changed in place since.
    intact = isinstance(frame, pd.DataFrame) and len(frame) == len(positions) + len(dropped)
    if has_formula and intact and frame.index[positions].equals(index):
        source, index = frame.iloc[positions], frame.index
        columns = mentioned(str(model.formula), source.columns)
    else:
        named = {name: response} | dict(zip(labels, design.T, strict=True))
        source = pd.DataFrame(named).set_axis(positions if index is None else index)
        columns, index = list(source.columns), index if not dropped or index is None else index[:0]
    covariance = str(getattr(foreign_fit, "cov_type", "")).lower()
    return FittedModel(
        f"statsmodels' {kind}",
        response,
        design,
        pd.Series(np.asarray(foreign_fit.params, float)[: len(labels)], labels),
        source,
        columns,
        index,
        positions,
        partial(_statsmodels_rows, data) if has_formula else partial(_plain_rows, labels),
        family,
        loss,
        None if np.ptp(weights) == 0 else weights,
        {
            key: np.ravel(own[key]) + 0 * weights
            for key in ("offset", "exposure")
            if own.get(key) is not None
        },
        clustered=covariance.startswith(("cluster", "hac-")),
        has_formula=has_formula,
    )


def _family(fit: Any, kind: str) -> tuple[Any, str]:
    """The family and the loss of a fit of statsmodels."""
    from statsmodels.genmod import families

    model = fit.model
    plain = {"OLS": "gaussian", "WLS": "gaussian", "Logit": "binomial", "Poisson": "poisson"}
    losses = {"HuberT": "huber", "TukeyBiweight": "bisquare"}
    if kind in plain:
        return plain[kind], "squared"
    if kind == "RLM" and type(model.M).__name__ in losses:
        return "gaussian", losses[type(model.M).__name__]
    if kind == "Probit":
        return families.Binomial(families.links.Probit()), "squared"
    if kind in ("NegativeBinomial", "NegativeBinomialP"):
        form = vars(model).get("loglike_method") or f"nb{model.parameterization:g}"
        if form not in ("nb2", "geometric"):
            raise GeobootError(
                f"The negative binomial of the form {form!r} ties its coefficients to its "
                "dispersion. Fit the form 'nb2' or a Poisson model: geoboot's intervals do not "
                "assume either's variance."
            )
        alpha = float(np.asarray(fit.params)[-1]) if form == "nb2" else 1.0
        # With next to no dispersion, the negative binomial's deviance loses its digits.
        return families.NegativeBinomial(alpha=alpha) if alpha > 1e-8 else "poisson", "squared"
    if kind != "GLM":
        raise GeobootError(f"The model is a {kind}. {_KNOWN}")
    family, link = model.family, model.family.link
    pair = type(family).__name__, type(link).__name__.lower()
    usual = {("Gaussian", "identity"): "gaussian", ("Binomial", "logit"): "binomial"}
    if name := (usual | {("Poisson", "log"): "poisson"}).get(pair):
        return name, "squared"
    # A fitted binomial family holds its rows' trials, which are weights here.
    return families.Binomial(link) if pair[0] == "Binomial" else family, "squared"


def _statsmodels_rows(data: Any, table: pd.DataFrame) -> Array:
    spec = vars(data).get("design_info") or data.model_spec
    try:
        if not type(spec).__module__.startswith("patsy"):
            return np.asarray(spec.get_model_matrix(table, na_action="raise"), float)
        import patsy

        return np.asarray(patsy.build_design_matrices([spec], table, NA_action="raise")[0])
    except Exception as error:
        raise _not_applicable(error) from error


def _not_applicable(error: Exception) -> GeobootError:
    reason = str(error).strip().partition("\n")[0]
    return GeobootError(f"The fit's formula cannot be applied to these rows: {reason}")


def _plain_rows(labels: list[Hashable], table: pd.DataFrame) -> Array:
    return table[labels].to_numpy(float)


def _from_pyfixest(fit: Any) -> FittedModel:
    own = vars(fit)
    if "_data" not in own or "_Y_untransformed" not in own:
        raise GeobootError("The fit has not kept its data. Leave out lean= and store_data=.")
    foreign_spec = own.get("_model_spec")
    specs = getattr(foreign_spec, "_structure", {})
    if "second_stage" not in specs:
        raise GeobootError("This version of pyfixest is not known. Use 0.60 or later, or regress.")
    if isinstance(fit._data, gpd.GeoDataFrame) and own.get("_na_index"):
        raise GeobootError(
            "pyfixest loses track of the rows that it drops from a GeoDataFrame. Fit the model to "
            "pandas.DataFrame(data)."
        )
    source, labels = fit._data, [str(each) for each in fit._coefnames]
    if not labels:
        raise GeobootError("The fit absorbs all its terms. Add one before the '|'.")
    encode = partial(_pyfixest_rows, specs["second_stage"].rhs, labels, fit._context or {})
    weights, offset = own.get("_weights_name"), own.get("_offset_name")
    model = FittedModel(
        f"pyfixest's {fit._method}",
        pd.Series(np.ravel(fit._Y_untransformed).astype(float), name=str(fit._depvar)),
        encode(source),
        pd.Series(np.asarray(fit.coef(), float), labels),
        source,
        mentioned(f"{fit._fml} {weights} {offset}", source.columns),
        None,
        source.index.to_numpy(),
        encode,
        "poisson" if fit._method == "fepois" else "gaussian",
        weights=None if weights is None else source[weights].to_numpy(float),
        offsets={} if offset is None else {"offset": source[offset].to_numpy(float)},
        effects=np.asarray(fit._fe, int) if fit._has_fixef else None,
        absorbed=", ".join(each.strip() for each in (fit._fixef or "").split("+")),
        clustered=fit._vcov_type in ("CRV", "HAC"),
    )
    if not fit._is_iv:
        return model
    first = [str(each) for each in fit._coefnames_z]
    names = [each for each in first if each not in labels]
    values = _pyfixest_rows(specs["first_stage"].rhs, names, fit._context or {}, source)
    endogenous = tuple(at for at, each in enumerate(labels) if each not in first)
    return replace(model, endogenous=endogenous, instruments=pd.DataFrame(values, columns=names))


def _pyfixest_rows(spec: Any, labels: list[str], context: Any, table: pd.DataFrame) -> Array:
    from pyfixest.estimation.formula.factor_interaction import factor_interaction

    context = {"i": factor_interaction, "log": np.log, **context}
    if any("::" in each for each in labels):  # The levels of i() cannot be encoded a second time.
        spec = spec.update(encoder_state={}, structure=None)
    try:
        return spec.get_model_matrix(table, context, na_action="raise")[labels].to_numpy(float)
    except Exception as error:
        raise _not_applicable(error) from error
