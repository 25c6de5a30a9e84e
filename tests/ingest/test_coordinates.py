"""Coordinate systems and kinds of geometry."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from geoboot import GeobootError
from geoboot.ingest.single import one_sample
from tests.catalogue import assert_same, at, every_method, field, mean, quiet, raster, survey

pytestmark = quiet


def moved(data, scale, shift, crs):
    return at(shapely.get_coordinates(data.geometry) * scale + shift, crs, z=data.z)


def round_centre(longitude, latitude, reach=3e5):
    """The same sites on an equal-area plane, and in longitude and latitude."""
    xy = np.random.default_rng(0).uniform(-reach, reach, (150, 2))
    xy -= xy.mean(axis=0)
    crs = f"+proj=laea +lon_0={longitude} +lat_0={latitude} +ellps=WGS84"
    plane = at(xy, crs, z=field(xy, reach / 10))
    return plane, plane.to_crs(4326)


@every_method
def test_units_and_offsets_change_nothing(method):
    data = survey()
    clean = mean(data, method=method)
    assert_same(mean(moved(data, 1, [-5e5, -5e6], None), method=method), clean, 1e-4)
    assert_same(
        mean(moved(data, 1e-3, 0, "+proj=utm +zone=31 +units=km"), method=method), clean, 1e-4
    )
    assert_same(mean(moved(data, 3937 / 1200, 0, 2263), method=method), clean, 1e-4)


def test_a_size_with_a_unit_follows_the_crs():
    data = survey()
    clean = mean(data, method=geoboot.BlockBootstrap(200))
    in_feet = moved(data, 3937 / 1200, 0, 2263)
    assert_same(mean(in_feet, method=geoboot.BlockBootstrap("0.2 km")), clean)
    with pytest.raises(GeobootError, match="no CRS"):
        mean(moved(data, 1, 0, None), method=geoboot.BlockBootstrap("200 m"))


@every_method
@pytest.mark.parametrize("centre", [(5, 50), (180, -20), (0, 90)])
def test_longitude_and_latitude_match_the_projected_form(method, centre):
    plane, degrees = round_centre(*centre)
    clean = mean(plane, method=method, n_resamples=199)
    result = mean(degrees, method=clean.method, n_resamples=199)
    assert result.standard_error == pytest.approx(clean.standard_error, rel=0.02)
    xy = shapely.get_coordinates(degrees.geometry)
    eastward = at(np.column_stack([xy[:, 0] % 360, xy[:, 1]]), 4326, z=degrees.z)
    assert_same(mean(eastward, method=clean.method, n_resamples=199), result, 1e-4)


@settings(max_examples=25)
@given(st.floats(-180, 180), st.floats(-90, 90), st.sampled_from([4326, 3857]))
def test_sample_distances_are_ground_distances(longitude, latitude, crs):
    _, degrees = round_centre(longitude, latitude * (0.85 if crs == 3857 else 1))
    located = one_sample(degrees.to_crs(crs), ["z"])
    xy, plane = shapely.get_coordinates(degrees.geometry), located.sample.sites.coordinates
    true = pyproj.Geod(ellps="WGS84").inv(*xy[1:].T, *xy[:-1].T)[2]
    assert np.hypot(*np.diff(plane, axis=0).T) == pytest.approx(true, rel=2e-3)
    assert located.transform.project(located.transform.unproject(plane)) == pytest.approx(
        plane, abs=1
    )


@every_method
def test_the_whole_globe(method):
    vectors = np.random.default_rng(0).normal(size=(150, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    degrees = np.degrees([np.arctan2(vectors[:, 1], vectors[:, 0]), np.arcsin(vectors[:, 2])]).T
    data = at(degrees, 4326, z=field(vectors, 0.2))
    if method in ("auto", "wild", "semiparametric"):
        result = mean(data, method=method)
        assert result.estimate == pytest.approx(data.z.mean())
        assert result.standard_error > 0.5 * result.ordinary_standard_error
    else:
        with pytest.raises(GeobootError, match="globe.*'auto'.*'semiparametric'.*'wild'"):
            mean(data, method=method)


def test_impossible_degrees_name_the_cause():
    xy = np.random.default_rng(0).uniform([30, -120], [40, -100], (30, 2))
    with pytest.raises(GeobootError, match="swapped"):
        mean(at(xy, 4326, z=xy[:, 0]))
    with pytest.raises(GeobootError, match="CRS is probably wrong"):
        mean(survey().set_crs(4326, allow_override=True))


@every_method
def test_each_geometry_counts_as_one_point(method):
    data = survey()
    clean = mean(data, method=method)
    xy = shapely.get_coordinates(data.geometry)
    kinds = [
        shapely.box(*(xy - 30).T, *(xy + 30).T),
        shapely.linestrings(np.stack([xy - 5, xy, xy + 5], axis=1)),
        shapely.multipoints(np.stack([xy - 5, xy, xy + 5], axis=1)),
        shapely.points(*xy.T, np.arange(120) * 1e3),
    ]
    mixed = [kinds[row % 4][row] for row in range(120)]
    assert_same(
        mean(data.set_geometry(gpd.GeoSeries(mixed, crs=data.crs)), method=method), clean, 1e-4
    )


@every_method
def test_copies_of_a_site_add_no_precision(method):
    data = survey()
    once = mean(data, method=method, n_resamples=299)
    repeated = mean(pd.concat([data] * 5), method=once.method, n_resamples=299)
    assert repeated.n == 600
    widths = [np.diff(each.confidence_interval) for each in (repeated, once)]
    assert widths[0] == pytest.approx(widths[1], rel=0.15 if method == "auto" else 0.3)


def test_sites_on_block_edges_are_counted_once():
    table = raster(13, 13).to_dataframe().reset_index()
    tiles = at(table[["x", "y"]].to_numpy(), z=table.z).spboot.blocks(40)
    assert tiles["n"].sum() == 169


@every_method
def test_sites_on_a_line_are_one_dimensional(method):
    along = np.sort(np.random.default_rng(0).uniform(0, 1000, 120))
    z = field(along[:, None], 10)
    clean = mean(at(np.outer(along, [1, 0]), z=z), method=method)
    for direction in ([0, 1], [0.6, 0.8]):
        assert_same(mean(at(5e6 + np.outer(along, direction), z=z), method=method), clean, 1e-4)
    assert clean.standard_error > clean.ordinary_standard_error


def test_a_parallel_is_a_line_of_its_true_length():
    east = np.linspace(0, 40, 50)
    sites = one_sample(at(np.column_stack([east, 0 * east + 60]), 4326, z=east), ["z"]).sample.sites
    assert sites.ndim == 1
    assert np.ptp(sites.coordinates) == pytest.approx(40 * 55_800, rel=0.01)


def test_a_millimetre_block_on_a_continent_is_refused():
    _, degrees = round_centre(20, 0, reach=2e6)
    for method in (geoboot.BlockBootstrap(), geoboot.EmpiricalLikelihood(), geoboot.Subsampling()):
        with pytest.raises(GeobootError, match="size"):
            mean(degrees, method=replace(method, size="1 mm"))
