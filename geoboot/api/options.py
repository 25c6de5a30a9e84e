"""The keyword arguments that every statistic takes, declared and documented once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypedDict, TypeVar

import geopandas as gpd
import xarray as xr

from geoboot.core.errors import nearest_name
from geoboot.engine.analysis import analyse

Data: TypeAlias = gpd.GeoDataFrame | xr.DataArray | xr.Dataset

P = ParamSpec("P")
T = TypeVar("T")


class Options(TypedDict, total=False):
    """The keyword arguments of ``analyse``, for type checkers."""

    region: Any
    method: Any
    by: Any
    weights: Any
    dim: Any
    confidence_level: float
    n_resamples: int
    rng: Any
    workers: Any
    progress: bool | None


_DESCRIPTION = """
Other Parameters
----------------
region
    The study region: a shapely polygon in the data's CRS, or a GeoSeries or GeoDataFrame in any
    CRS. Sites outside are left out and counted. By default, the convex hull of points, or the
    cells of a grid that hold data.
method
    A method object, or ``"auto"``, ``"block"``, ``"subsample"``, ``"wild"``, ``"likelihood"`` or
    ``"semiparametric"`` for that method's defaults.
by
    A column or several, or a GeoDataFrame of zones, which may overlap: one result for each.
weights
    A column, or one weight a site. Without them, the cells of a longitude/latitude grid are
    weighted by area; ``False`` turns that off.
dim
    The one to three dimensions of xarray data that are space, or time for a series. They are
    inferred if omitted. Other dimensions are kept.
confidence_level
    The level of the interval.
n_resamples
    How many resamples a method that draws them draws.
rng
    A seed or a ``numpy.random.Generator``. It gives the same numbers for any ``workers``.
workers
    A count, -1 for every core, a ``concurrent.futures.Executor`` or a ``dask.distributed.Client``.
progress
    Whether to show a progress bar. By default, after two seconds in a terminal or a notebook.
"""


def with_options(function: Callable[P, T]) -> Callable[P, T]:
    """Spell out a function's ``**options`` in its signature and its docstring."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    common = inspect.signature(analyse).parameters
    signature = signature.replace(
        parameters=[*own, *(common[name] for name in Options.__annotations__)]
    )

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs.keys() - signature.parameters.keys():
            raise TypeError(
                f"{function.__name__}() has no argument {name!r}. "
                + nearest_name(name, list(signature.parameters)[1:])
            )
        return function(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    text, marker, examples = (inspect.getdoc(function) or "").partition("\nExamples\n")
    checked.__doc__ = f"{text.rstrip()}\n{_DESCRIPTION}{marker}{examples}"
    return checked
