"""Intervals for a model that is already fitted."""

from typing import Any

from geoboot.api.options import Data, with_shared_docs
from geoboot.core.diagnostics import Diagnostic
from geoboot.engine.analysis import analyse
from geoboot.engine.models import with_model
from geoboot.ingest.models import read_model
from geoboot.results.result import Result

_CLUSTERS_UNUSED = Diagnostic(
    "shared_shocks",
    "The fit's own errors allow for clusters or dates, but these intervals allow only for nearby "
    "sites. Name the same groups with cluster= or time=; cluster=False says that none is meant.",
)


@with_shared_docs
def from_model(
    data: Data,
    fit: Any,
    *,
    time: Any = None,
    cluster: Any = None,
    region: Any = None,
    method: Any = "auto",
    dim: Any = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    rng: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> Result:
    """Spatial intervals for a regression that statsmodels or pyfixest fitted to these rows.

    The rows are matched by their index or, since pyfixest keeps none, by their values. A fit to
    other rows is refused. Where `regress` can fit the same model, it gives the same intervals.

    Parameters
    ----------
    data : GeoDataFrame, DataArray or Dataset
        The sites. It may hold more rows than the fit used, and in another order. For xarray data,
        fit the model to their ``to_dataframe()``.
    fit : object
        A fit of statsmodels' ``OLS``, ``WLS``, ``RLM``, ``GLM``, ``Logit``, ``Probit``, ``Poisson``
        or ``NegativeBinomial``, or of pyfixest's ``feols`` or ``fepois``. Its weights, offset,
        fixed effects and instruments are kept.

    Returns
    -------
    Result
        One row for each coefficient, under the fit's own labels. A dispersion is not one.

    Other Parameters
    ----------------
    $time
    $cluster
    region : shapely.Polygon, GeoSeries or GeoDataFrame, optional
        The study region, for a method that lays blocks. It must hold the rows of the fit.
    $method
    $dim
    $confidence_level
    $n_resamples
    $rng
    $workers
    $progress

    Warns
    -----
    GeobootWarning
        As `regress` does, and where the fit had clusters that are not named here.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import geoboot
    >>> import statsmodels.formula.api as smf
    >>> soil, _ = geoboot.datasets.meuse()
    >>> fit = smf.probit("lime ~ dist + om", soil).fit(disp=False)
    >>> soil.spboot.from_model(fit).n
    153
    """
    model = read_model(fit)
    data, specification, weights = with_model(data, model)
    if model.clustered and cluster is None and time is None:
        specification.warnings = (_CLUSTERS_UNUSED,)
    return analyse(
        data,
        specification,
        time=time,
        cluster=cluster,
        region=region,
        method=method,
        weights=weights,
        dim=dim,
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
        progress=progress,
    )
