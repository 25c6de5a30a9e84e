"""Scattered sites in three dimensions."""

import warnings

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.spatial.distance import cdist, pdist

import geoboot
from geoboot import GeobootError, GeobootWarning
from tests.catalogue import METHODS, quiet
from tests.methods.calibrated.fields import gaussian, numbers

pytestmark = quiet

XYZ = np.random.default_rng(0).uniform(0, 12, (300, 3))
VALUES = gaussian(XYZ, 1.5, 1)[0]
Z, DEPTH = ("x", "y", "z"), ("x", "y", "depth")
SOLID = gpd.GeoDataFrame({"v": VALUES}, geometry=shapely.points(XYZ))
FLAT = gpd.GeoDataFrame({"v": VALUES, "depth": XYZ[:, 2]}, geometry=shapely.points(XYZ[:, :2]))
STATIONS = xr.DataArray(
    VALUES,
    {name: ("station", each) for name, each in zip(DEPTH, XYZ.T, strict=True)},
    "station",
    "v",
)
FORMS = {"Z": (SOLID, Z), "column": (FLAT, DEPTH), "stations": (STATIONS, DEPTH)}
each_form = pytest.mark.parametrize(("data", "dim"), FORMS.values(), ids=FORMS)
WILD = {"method": geoboot.WildBootstrap(3, "wendland"), "rng": 0}


def codes(result):
    return set(result.diagnostics["code"])


def direct_error(places, values, size=3):
    lags, centred = cdist(places, places) / size, (values - values.mean()) / len(values)
    return np.sqrt(centred @ (np.maximum(1 - lags, 0) ** 4 * (4 * lags + 1)) @ centred)


@each_form
def test_distances_are_those_in_space(data, dim):
    result = geoboot.mean(data, "v", dim=dim, **WILD)
    assert result.standard_error == pytest.approx(direct_error(XYZ, VALUES))
    pairs = geoboot.variogram(data, "v", dim=dim, bins=[0, 1, 2], model=None).empirical["pairs"]
    assert pairs.tolist() == np.histogram(pdist(XYZ), [0, 1, 2])[0].tolist()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_across_the_forms(method):
    first, *others = (
        numbers(geoboot.mean(data, "v", dim=dim, method=method, rng=0))
        for data, dim in FORMS.values()
    )
    for other in others:
        np.testing.assert_allclose(other, first)
    assert not np.allclose(first, numbers(FLAT.spboot.mean("v", method=method, rng=0)))


def test_layers_are_covered_only_with_the_third_axis():
    runs = gaussian(XYZ * [0.3, 0.3, 1], 1, 300)
    data = STATIONS.expand_dims(run=300).copy(data=runs)
    covered = [
        np.mean((low < 0) & (high > 0))
        for low, high in (
            data.spboot.mean(dim=dim).confidence_interval for dim in (DEPTH, DEPTH[:2])
        )
    ]
    assert covered[0] > 0.92 and covered[0] > covered[1]


@pytest.mark.parametrize("data", [SOLID, STATIONS], ids=["Z", "stations"])
def test_a_volume_that_is_flattened_warns_unless_that_is_asked_for(data):
    guessed, asked = geoboot.mean(data, "v"), geoboot.mean(data, "v", dim=("x", "y"))
    assert "height_ignored" in codes(guessed) - codes(asked)
    np.testing.assert_array_equal(numbers(guessed), numbers(FLAT.spboot.mean("v")))
    np.testing.assert_array_equal(numbers(guessed), numbers(asked))


def test_heights_on_a_surface_get_a_note_and_no_warning():
    x, y, _ = XYZ.T
    result = SOLID.set_geometry(shapely.points(x, y, np.sin(x / 3) + y)).spboot.mean("v")
    assert "Z is not used" in repr(result) and "height_ignored" not in codes(result)
    assert "Z" not in repr(SOLID.set_geometry(shapely.points(x, y, 0 * x)).spboot.mean("v"))


def test_an_axis_too_short_to_matter_warns():
    assert "thin_volume" in codes(FLAT.assign(depth=FLAT.depth / 500).spboot.mean("v", dim=DEPTH))
    assert "thin_volume" not in codes(FLAT.spboot.mean("v", dim=DEPTH))


def test_units_come_from_the_crs_or_the_coordinate():
    foot = 1200 / 3937
    in_feet = SOLID.set_geometry(shapely.points(XYZ / [1, 1, foot]), crs="EPSG:26915+6360")
    in_cm = STATIONS.assign_coords(depth=(100 * STATIONS.depth).assign_attrs(units="cm"))
    in_cm = in_cm.assign_coords({each: in_cm[each].assign_attrs(units="m") for each in "xy"})
    method = geoboot.WildBootstrap("3 m", "wendland")
    for data, dim in ((in_feet, Z), (in_cm, DEPTH)):
        error = geoboot.mean(data, "v", dim=dim, method=method).standard_error
        assert error == pytest.approx(direct_error(XYZ, VALUES))


def test_degrees_go_with_heights_in_metres():
    degrees = FLAT.set_crs("+proj=laea +lon_0=5 +lat_0=52 +ellps=WGS84").to_crs(4326)
    error = degrees.spboot.mean("v", dim=("lon", "lat", "depth"), **WILD).standard_error
    assert error == pytest.approx(direct_error(XYZ, VALUES), rel=1e-4)


@pytest.mark.parametrize("spanned", [[0, 0, 1], [1, 0, 1], [1, 1, 0]], ids=str)
def test_a_borehole_a_section_and_a_layer_have_the_axes_that_they_span(spanned):
    data = SOLID.set_geometry(shapely.points(places := XYZ * spanned))
    assert data.spboot.mean("v", dim=Z, **WILD).standard_error == pytest.approx(
        direct_error(places, VALUES)
    )
    (table,) = data.spboot.resample(geoboot.BlockBootstrap(3), 1, 0, dim=Z)
    moves = table.get_coordinates(include_z=True).to_numpy() - places[table.index]
    assert (np.ptp(moves, axis=0) > 1).tolist() == list(map(bool, spanned))


def test_missing_heights_are_left_out_in_zones_and_regions():
    data = FLAT.assign(depth=FLAT.depth.where(FLAT.index >= 20), east=XYZ[:, 0] > 6)
    result = data.spboot.mean("v", dim=DEPTH, by="east", region=shapely.box(0, 0, 12, 9), **WILD)
    rows = (data.east & (data.index >= 20) & (XYZ[:, 1] < 9)).to_numpy()
    assert result.standard_error[True] == pytest.approx(direct_error(XYZ[rows], VALUES[rows]))
    gappy = STATIONS.assign_coords(depth=("station", data.depth.to_numpy()))
    assert (
        gappy.spboot.mean(dim=DEPTH).n_dropped == data.spboot.mean("v", dim=DEPTH).n_dropped == 20
    )


def test_the_depths_of_a_core_are_not_taken_for_dates():
    x, y = np.repeat(XYZ[:30, :2], 10, axis=0).T
    depth = np.tile(np.arange(10.0), 30)
    cores = gpd.GeoDataFrame(
        {"v": VALUES + 3 * np.sin(depth), "depth": depth}, geometry=shapely.points(x, y)
    )
    assert "shared_shocks" in codes(cores.spboot.mean("v")) - codes(
        cores.spboot.mean("v", dim=DEPTH)
    )


def test_stations_in_a_volume_can_be_a_panel():
    values = xr.DataArray(gaussian(XYZ, 1.5, 12), {"time": np.arange(12)}, ("time", "station"))
    cube = values.assign_coords(STATIONS.coords).rename("v")
    rows = cube.to_dataframe().reset_index()
    table = gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows.x, rows.y))
    np.testing.assert_allclose(
        *(numbers(geoboot.mean(each, "v", dim=DEPTH, time="time")) for each in (cube, table))
    )
    with pytest.raises(GeobootError, match="fourth dimension"):
        cube.spboot.mean(dim=(*DEPTH, "time"), method="block")


def test_blocks_move_a_column_of_depths_and_the_other_methods_keep_it():
    solid, flat = (
        next(each.spboot.resample(geoboot.BlockBootstrap(4), 1, 0, dim=dim))
        for each, dim in ((SOLID, Z), (FLAT, DEPTH))
    )
    np.testing.assert_allclose(flat.depth, solid.geometry.z)
    assert flat.depth.between(0, 12).all() and FLAT.depth.tolist() == XYZ[:, 2].tolist()
    assert next(FLAT.spboot.resample("wild", 1, 0, dim=DEPTH)).depth.equals(FLAT.depth)


@each_form
def test_kriging_is_the_textbook_system_in_space(data, dim):
    targets, model = np.array([[3.0, 4, 5], [9, 2, 11]]), geoboot.Covariance(nugget=0.1, range=2)
    system = np.block([[model(cdist(XYZ, XYZ)), np.ones((300, 1))], [np.ones(300), 0]])
    right = np.vstack([model(cdist(XYZ, targets)), np.ones(2)])
    expected = VALUES @ np.linalg.solve(system, right)[:-1]
    table = gpd.GeoDataFrame({"depth": targets[:, 2]}, geometry=shapely.points(targets))
    grid = xr.Dataset(coords=dict(zip(dim, targets.T, strict=True)))
    rows, shapes, cells = (
        geoboot.krige(data, "v", at, model=model, dim=dim, n_resamples=0).estimate
        for at in (targets, table, grid)
    )
    diagonal = [cells.sel(dict(zip(dim, each, strict=True))) for each in targets]
    np.testing.assert_allclose([rows, shapes, diagonal], [expected] * 3)


def test_simulation_takes_the_third_axis():
    model = geoboot.Covariance(range=2)
    with warnings.catch_warnings(action="error"):
        fields = [
            geoboot.simulate(each, model, rng=0, dim=dim)
            for each, dim in ((XYZ, None), (SOLID.geometry, Z), (FLAT, DEPTH))
        ]
    np.testing.assert_allclose(fields[1:], [fields[0]] * 2)
    with pytest.warns(GeobootWarning, match="geometry's Z"):
        geoboot.simulate(SOLID, model, rng=0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: FLAT.spboot.mean("v", dim="depth"), "cannot be used for a table"),
        (lambda: FLAT.spboot.mean("v", dim=Z), "has no Z"),
        (lambda: FLAT.spboot.mean("v", dim=("x", "y", "dept")), "depth"),
        (lambda: FLAT.assign(depth=np.inf).spboot.mean("v", dim=DEPTH), "infinite"),
        (lambda: FLAT.spboot.mean("v", dim=DEPTH, target="region"), "no third axis"),
        (lambda: FLAT.spboot.krige("v", shapely.box(1, 1, 2, 2), dim=DEPTH), "no polygons"),
        (lambda: FLAT.spboot.krige("v", (1, 1), dim=DEPTH), "2 coordinate"),
        (lambda: FLAT.spboot.blocks(3, dim=DEPTH), "flat map"),
        (
            lambda: STATIONS.assign_coords(a=STATIONS.x).spboot.mean(dim=(*DEPTH, "a")),
            "one further",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(call, words):
    with pytest.raises(GeobootError, match=words):
        call()
