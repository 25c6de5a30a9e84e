"""Two small real data sets, shipped with the package."""

import json
from importlib import resources

import geopandas as gpd
import pandas as pd
import shapely

__all__ = ["coalash", "meuse"]


def _points(name: str, crs: int | None) -> gpd.GeoDataFrame:
    with resources.files(__name__).joinpath(name).open(encoding="utf-8") as file:
        table = pd.read_csv(file)
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs=crs)


def meuse() -> tuple[gpd.GeoDataFrame, shapely.Polygon]:
    """Heavy metals in 155 topsoil samples from the flood plain of the Meuse, and its outline.

    The metals (``cadmium``, ``copper``, ``lead``, ``zinc``) are in mg/kg. ``elev`` is the height
    above the river bed in metres, ``dist`` the distance to the river scaled to 0..1 (``dist.m`` in
    metres), and ``om`` the percentage of organic matter. ``ffreq`` (flood frequency), ``soil``,
    ``lime`` and ``landuse`` are classes. Coordinates are in EPSG:28992.

    Returns
    -------
    soil : GeoDataFrame
        The samples.
    floodplain : shapely.Polygon
        The outline of the flood plain, in the same CRS.

    References
    ----------
    Rikken and Van Rijn (1993), Utrecht University; compiled by Edzer Pebesma for the R package sp.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> len(soil)
    155
    """
    text = resources.files(__name__).joinpath("meuse_area.geojson").read_text(encoding="utf-8")
    outline = shapely.geometry.shape(json.loads(text)["features"][0]["geometry"])
    return _points("meuse.csv", 28992), outline


def coalash() -> gpd.GeoDataFrame:
    """The percentage of ash (``coalash``) in 208 coal cores on a ragged grid, with no CRS.

    Returns
    -------
    GeoDataFrame
        One row for each core.

    References
    ----------
    Gomez and Hazen (1970), US Bureau of Mines Report of Investigations 7377; through the R package
    gstat.

    Examples
    --------
    >>> import geoboot
    >>> len(geoboot.datasets.coalash())
    208
    """
    return _points("coalash.csv", None)
