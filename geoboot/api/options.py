"""The keyword arguments that every statistic takes, declared and documented once."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypedDict, TypeVar

import geopandas as gpd
import xarray as xr

from geoboot.core.errors import nearest_name
from geoboot.engine.analysis import analyse

Data: TypeAlias = gpd.GeoDataFrame | xr.DataArray | xr.Dataset

P = ParamSpec("P")
T = TypeVar("T")


class OptionsButTime(TypedDict, total=False):
    """``Options``, for a function that has a ``time`` of its own."""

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
    decode: bool | None
    target: str | None
    covariates: Any
    cluster: Any


class Options(OptionsButTime, total=False):
    """The keyword arguments of ``analyse``, for type checkers."""

    time: Any


#: Entries of docstrings that many functions share. A line ``$name`` stands for one.
_SHARED = {
    "data": """data : GeoDataFrame, DataArray or Dataset
    The sites and their values. A statistic that can be summed takes a dask-geopandas table too.""",
    "region": """region : shapely.Polygon, GeoSeries or GeoDataFrame, optional
    The study region. A shapely polygon is in the data's CRS; the others may be in any. Sites
    outside are left out and counted. By default, the convex hull of points, or the cells of a grid
    that hold data.""",
    "method": """method : Method or str, default "auto"
    A method object, or ``"auto"``, ``"block"``, ``"subsample"``, ``"wild"``, ``"likelihood"`` or
    ``"semiparametric"`` for that method's defaults. For ``target="region"``, ``"auto"`` or a
    `Stratified`.""",
    "by": """by : hashable, list, array_like or GeoDataFrame, optional
    A column or several, or polygons, which may overlap: one result for each zone.""",
    "weights": """weights : hashable, array_like or bool, optional
    A column, or one weight a site. Without them, the cells of a longitude/latitude grid are
    weighted by area. True weights any other grid or mesh by area too, and False none.""",
    "dim": """dim : hashable or sequence, optional
    The one to three dimensions of xarray data that are space, or time for a series. They are
    inferred if omitted. A statistic keeps the other dimensions. For a table or stations,
    ``("x", "y", "z")`` takes the geometry's Z as a third axis, and ``("x", "y", "depth")`` a column
    or a coordinate.""",
    "confidence_level": """confidence_level : float, default 0.95
    The level of the interval.""",
    "n_resamples": """n_resamples : int, default 999
    How many resamples a method that draws them draws.""",
    "rng": """rng : int or numpy.random.Generator, optional
    The seed. It gives the same numbers for any ``workers``.""",
    "workers": """workers : int, concurrent.futures.Executor or dask.distributed.Client, default 1
    Where the work runs. -1 takes every core.""",
    "progress": """progress : bool, optional
    Whether to show a progress bar. By default, after two seconds in a terminal or a notebook.""",
    "decode": """decode : bool, optional
    For xarray data: True applies the packing and nodata attributes, and False takes the values as
    they are. By default they are applied to an array that is as its reader gave it; for any other,
    geoboot judges from the values and warns.""",
    "target": """target : str, optional
    ``"process"``, the default, asks about the process that made the data. ``"region"`` asks for the
    value that a census of the region would give; each zone then uses the sites outside it too.""",
    "covariates": """covariates : DataArray or Dataset, optional
    For ``target="region"``: maps that cover the region, in any CRS, on Dask too. They are read at
    the sites, and predict the ground between them.""",
    "time": """time : hashable, array_like or False, optional
    The column of dates: datetimes, periods, numbers, text or a CF calendar. The interval then
    allows for shocks that all sites share on a date, and for their persistence. False says that
    there are none. A dimension of time that is in ``dim`` needs no argument.""",
    "cluster": """cluster : hashable, list or array_like, optional
    A column, or several, whose groups may share a shock wherever they lie. That is added to the
    spatial dependence.""",
    "ax": """ax : matplotlib.axes.Axes, optional
    The Axes to draw on. By default, those of a new figure.""",
}
_SHARED["options_but_time"] = "\n".join(_SHARED[name] for name in OptionsButTime.__annotations__)
_SHARED["options"] = "\n".join(_SHARED[name] for name in Options.__annotations__)


def with_shared_docs(function: Callable[P, T]) -> Callable[P, T]:
    """Fill in the shared entries of a function's docstring."""
    text = f"\n{inspect.getdoc(function) or ''}\n"
    function.__doc__ = re.sub(r"^\$(\w+)$", lambda line: _SHARED[line[1]], text, flags=re.MULTILINE)
    return function


def with_options(function: Callable[P, T]) -> Callable[P, T]:
    """Spell out a function's ``**options`` in its signature and its docstring."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    common = inspect.signature(analyse).parameters
    names = [name for name in Options.__annotations__ if name not in signature.parameters]
    signature = signature.replace(parameters=[*own, *(common[name] for name in names)])

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs.keys() - signature.parameters.keys():
            raise TypeError(
                f"{function.__name__}() has no argument {name!r}. "
                + nearest_name(name, list(signature.parameters)[1:])
            )
        return function(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return with_shared_docs(checked)
