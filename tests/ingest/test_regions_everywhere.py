"""A region holds the same sites in every CRS and longitude convention."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from tests.catalogue import at, mean, messages, quiet

pytestmark = [quiet, pytest.mark.filterwarnings("error::RuntimeWarning")]


@st.composite
def places(draw):
    """A CRS or a longitude convention, and sites in degrees that it can hold."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    east = draw(st.sampled_from([0.0, 180.0, 179.0]) | st.floats(-180, 180))
    north = draw(st.floats(-60, 60))
    zone = int((east + 180) % 360 // 6) + 1
    wide, local = ([-180, -80], [180, 80]), ([east - 9, north - 9], [east + 9, north + 9])
    crs, (low, high) = draw(
        st.sampled_from(
            [
                ("-180", wide),
                ("0", wide),
                ("-180", local),
                ("0", local),
                ("EPSG:3857", wide),
                ("EPSG:3857", local),
                ("EPSG:3832", local),
                ("EPSG:6933", wide),
                ("ESRI:54009", wide),
                ("EPSG:3413", ([-180, 55], [180, 89.9])),
                ("EPSG:3031", ([-180, -89.9], [180, -55])),
                (f"EPSG:{32600 + min(zone, 60)}", local),
                (f"+proj=laea +lon_0={east} +lat_0={north}", local),
                (f"+proj=ortho +lon_0={east} +lat_0={north} +R=6371000", local),
                (f"+proj=ob_tran +o_proj=longlat +o_lat_p={90 - north} +lon_0={east}", local),
            ]
        )
    )
    return crs, *rng.uniform(low, high, (300, 2)).T


def table(crs, lon, lat):
    if crs in ("0", "-180"):
        lon, crs = (lon - int(crs)) % 360 + int(crs), 4326
    return at(np.column_stack([lon, lat]), 4326, z=np.arange(len(lon)) % 7).to_crs(crs)


@st.composite
def boxes(draw, lon, lat):
    """West, south, east and north of a box of any width round the first site, at any turn."""
    width, height = draw(st.floats(6, 30) | st.floats(30, 359)), draw(st.floats(6, 170))
    west, south = lon[0] - width * draw(st.floats(0.1, 0.9)), lat[0] - height / 2
    start = draw(st.sampled_from([-360, -180, 0]))
    west = (west - start) % 360 + start
    return west, max(south, -90), west + width, min(south + height, 90)


def direct(lon, lat, box):
    west, south, east, north = box
    return ((lon - west) % 360 <= east - west) & (lat >= south) & (lat <= north)


def as_region(box, cut):
    """The box as it is, or cut at the antimeridian."""
    shape = shapely.box(*box)
    turns = (shapely.affinity.translate(shape, 360 * turn) for turn in range(-2, 3))
    parts = [each & shapely.box(-180, -90, 180, 90) for each in turns]
    parts = [shapely.box(*each.bounds) for each in parts if each.area]
    return gpd.GeoSeries([shapely.MultiPolygon(parts) if cut else shape], crs=4326)


def count(data, region):
    """The sites in a zone, however few."""
    everywhere = gpd.GeoSeries([shapely.box(-180, -90, 180, 90)], crs=4326)
    zones = gpd.GeoSeries([region[0], everywhere[0]], crs=4326)
    return list(mean(data, by=zones, method=geoboot.WildBootstrap("300 km")).n)


@settings(max_examples=150)
@given(st.data(), places(), st.booleans())
def test_a_box_holds_the_points_of_a_direct_count(data, place, cut):
    crs, lon, lat = place
    box = data.draw(boxes(lon, lat))
    sites, inside = table(crs, lon, lat), direct(lon, lat, box)
    assert count(sites, as_region(box, cut)) == [inside.sum(), len(sites)]
    if inside.sum() >= 20:
        result = mean(sites, region=as_region(box, cut))
        assert (result.n, result.estimate) == (inside.sum(), pytest.approx(sites.z[inside].mean()))


@settings(max_examples=80)
@given(st.data(), places(), st.booleans())
def test_a_box_holds_the_cells_of_a_direct_count(data, place, cut):
    sites = table(*place)
    west, south, east, north = sites.total_bounds
    x, y = np.linspace(west, east, 18), np.linspace(north, south, 14)
    convert = pyproj.Transformer.from_crs(sites.crs, 4326, always_xy=True)
    lon, lat = convert.transform(*np.meshgrid(x, y))
    values = np.where(np.isfinite(lon), np.arange(lon.size).reshape(lon.shape) % 7, np.nan)
    grid = xr.DataArray(values, {"y": y, "x": x}, attrs={"crs": sites.crs.to_wkt()})
    lon, lat = (each[np.isfinite(values)] for each in (lon, lat))
    box = data.draw(boxes(*place[1:]))
    assert count(grid, as_region(box, cut)) == [direct(lon, lat, box).sum(), len(lon)]


@settings(max_examples=60)
@given(places(), places(), st.floats(0.1, 0.4))
def test_a_box_drawn_in_another_crs_has_straight_edges_there(place, other, share):
    """The sites lie where both CRSs can hold them, and the box among them."""
    crs, lon, lat = place
    drawn = table(crs, lon, lat)
    xy = drawn.get_coordinates().to_numpy()
    low, high = np.quantile(xy, [share / 2, 1 - share], axis=0) + 1e-3
    region = gpd.GeoSeries([shapely.box(*low, *high)], crs=drawn.crs)
    sites = table(other[0] if other[0] in ("0", "-180", "EPSG:6933") else "EPSG:3857", lon, lat)
    assert mean(sites, region=region).n == np.all((xy >= low) & (xy <= high), axis=1).sum()


def test_an_edge_that_jumps_goes_the_short_way_and_says_so_when_in_doubt():
    lon, lat = np.random.default_rng(0).uniform([-180, -20], [180, 20], (600, 2)).T
    ring = shapely.Polygon([(150, -30), (-160, -30), (-160, 30), (150, 30)])
    for start in ("0", "-180"):
        result, said = messages(lambda start=start: mean(table(start, lon, lat), region=ring))
        assert result.n == direct(lon, lat, (150, -30, 200, 30)).sum()
        assert any("the short way round" in each for each in said)
        assert "ambiguous_region" in set(result.diagnostics["code"])
    near = table("0", 175 + lon / 20, lat)
    ring = shapely.Polygon([(170, -30), (-178, -30), (-178, 30), (170, 30)])
    result = mean(near, region=ring)
    assert result.n == direct(175 + lon / 20, lat, (170, -30, 182, 30)).sum()
    assert "ambiguous_region" not in set(result.diagnostics["code"])


@pytest.mark.parametrize("method", ["block", "subsample"])
def test_blocks_are_laid_in_a_region_that_the_projection_cannot_hold(method):
    lon, lat = np.random.default_rng(0).uniform([0, 48], [6, 52], (400, 2)).T
    east = gpd.GeoSeries([shapely.box(2, -90, 200, 90)], crs=4326)
    result = mean(table("EPSG:32631", lon, lat), region=east, method=method)
    assert result.n == np.sum(lon >= 2)
    assert 0.3 < result.standard_error / result.ordinary_standard_error < 3


def test_a_wide_box_from_a_shapefile_is_taken_as_drawn():
    clockwise = shapely.box(-130, -30, 150, 30, ccw=False)
    for reach, doubted in ((180, True), (100, False)):
        lon, lat = np.random.default_rng(0).uniform([-reach, -20], [reach, 20], (300, 2)).T
        result = mean(table("0", lon, lat), region=clockwise)
        assert result.n == direct(lon, lat, clockwise.bounds).sum()
        assert ("ambiguous_region" in set(result.diagnostics["code"])) == doubted
