"""Cells are placed rightly, or the call is refused with the cause."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rioxarray
import shapely
import xarray as xr

from geoboot import GeobootError
from tests.catalogue import assert_same, at, every_method, field, mean, quiet, raster

pytestmark = quiet

LON, LAT = np.random.default_rng(0).uniform([4, 50], [7, 52], (90, 2)).T
VALUES = field(np.column_stack([LON, LAT]), 0.2)
BOX = gpd.GeoSeries([shapely.box(4.51, 50.31, 6.51, 51.81)], crs=4326)
TABLE = at(np.column_stack([LON, LAT]), 4326, z=VALUES)


def assert_holds_the_box(data, lon, lat, values):
    inside = shapely.intersects_xy(BOX[0], lon, lat)
    result = mean(data, region=BOX, weights=False)
    assert 10 < inside.sum() < inside.size
    assert np.all(result.n == inside.sum())
    np.testing.assert_allclose(np.ravel(result.estimate), values[..., inside].mean(axis=-1))


def stations():
    return xr.DataArray(VALUES, {"lon": ("station", LON), "lat": ("station", LAT)}, "station", "z")


@pytest.mark.parametrize(
    ("east", "north"),
    [
        (("longitude", LON, {}), ("latitude", LAT, {})),
        (("a", LON, {"units": "degree_E"}), ("b", LAT, {"units": "degreesN"})),
        (("a", LON, {"standard_name": "longitude"}), ("b", LAT, {"standard_name": "latitude"})),
        (("lon", np.radians(LON), {"units": "rad"}), ("lat", np.radians(LAT), {"units": "rad"})),
        (("lon", -LON, {"units": "degrees_west"}), ("lat", LAT, {})),
        (("lon", LON * 100, {"scale_factor": 0.01}), ("lat", LAT * 100, {"scale_factor": 0.01})),
    ],
)
@pytest.mark.parametrize("as_coordinates", [False, True])
def test_stations_are_the_points_of_a_table(east, north, as_coordinates):
    data = xr.Dataset({"z": ("obs", VALUES)} | {n: ("obs", v, a) for n, v, a in (east, north)})
    data = data.set_coords([east[0], north[0]]) if as_coordinates else data
    assert_same(mean(data, "z", region=BOX), mean(TABLE, region=BOX))


@pytest.mark.parametrize("dim", ["station", "nCells", "site_id", "ncol"])
def test_stations_without_positions_are_not_a_series(dim):
    with pytest.raises(GeobootError, match="no coordinates say where they lie"):
        xr.DataArray(VALUES, dims=dim).spboot.mean()


@every_method
def test_a_vector_data_cube_is_a_table_for_each_time(method):
    table = TABLE.to_crs(32631)
    shapes = table.buffer(100)
    coordinates = {"plot": ("plot", shapes.to_numpy(), {"crs": table.crs}), "year": [1, 2]}
    cube = xr.DataArray([VALUES, 2 * VALUES], coordinates, ("year", "plot"), "z")
    expected = mean(table.set_geometry(shapes), region=BOX, method=method)
    assert_same(mean(cube.sel(year=1), region=BOX, method=method), expected)
    result = mean(cube, region=BOX, method=method)
    np.testing.assert_allclose(result.estimate, expected.estimate * np.array([1, 2]))


def test_a_cube_of_flows_needs_its_space_named():
    points = TABLE.geometry.to_numpy()
    flows = xr.DataArray(np.outer(VALUES, [1, 2]), {"origin": points, "to": points[:2]})
    with pytest.raises(GeobootError, match="all hold geometries"):
        flows.spboot.mean()
    np.testing.assert_allclose(mean(flows, dim="origin").estimate, flows.mean("origin"))


def bent():
    """As WRF writes a grid: positions that repeat along time."""
    i, j = np.indices((20, 25))
    lon, lat = 4 + 0.12 * j + 0.02 * i, 50 + 0.1 * i - 0.01 * j
    dims, values = (
        ("Time", "south_north", "west_east"),
        np.random.default_rng(0).random((2, 20, 25)),
    )
    variables = {"T2": values, "XLONG": [lon, lon], "XLAT": [lat, lat]}
    return xr.Dataset({name: (dims, np.array(each)) for name, each in variables.items()})


def test_wrf_output():
    data = bent()
    place = data.XLONG.values[0], data.XLAT.values[0], data.T2.values
    assert_holds_the_box(data, *place)
    assert_holds_the_box(data.set_coords(["XLONG", "XLAT"]).T2, *place)
    for region in (BOX, shapely.box(2, 2, 15, 15)):
        with pytest.raises(GeobootError, match="numbers of its cells"):
            data.T2.spboot.mean(region=region)
    with pytest.raises(GeobootError, match="numbers of its cells"):
        data.T2.isel(Time=0).spboot.blocks("20 km")
    np.testing.assert_allclose(mean(data.T2).estimate, data.T2.values.mean(axis=(1, 2)))


def test_a_moving_nest_is_refused():
    data = bent()
    data["XLONG"][1] += 0.5
    with pytest.raises(GeobootError, match="moving grid"):
        data.spboot.mean()
    assert mean(data.isel(Time=1), "T2").n == 500


@pytest.mark.parametrize("gap", [np.inf, np.nan, -999.0])
def test_cells_without_a_position_are_left_out(gap):
    data = bent().isel(Time=0)
    for name in ("XLONG", "XLAT"):
        data[name][:3], data[name].attrs["_FillValue"] = gap, -999.0
    assert mean(data, "T2").estimate == pytest.approx(data.T2.values[3:].mean())


MAPPINGS = {
    "rotated": {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    },
    "mercator": {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 3.0,
        "latitude_of_projection_origin": 49.0,
        "scale_factor_at_central_meridian": 1.0,
        "false_easting": 250e3,
        "false_northing": -100e3,
    },
    "geostationary": {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": 35785831.0,
        "longitude_of_projection_origin": 9.5,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "y",
    },
}


def mapped(kind, units, size):
    """A grid round the stations, with x and y in ``units`` of this size, and its true positions."""
    mapping = dict(MAPPINGS[kind])
    convert = pyproj.Transformer.from_crs(4326, pyproj.CRS.from_cf(mapping), always_xy=True)
    x, y = (np.linspace(each.min(), each.max(), 24) for each in convert.transform(LON, LAT))
    lon, lat = convert.transform(*np.meshgrid(x, y), direction="INVERSE")
    mapping |= {key: mapping[key] / size for key in mapping if key.startswith("false_")}
    values = np.random.default_rng(0).random(lon.shape)
    data = xr.Dataset(
        {"z": (("y", "x"), values, {"grid_mapping": "map"}), "map": ((), 0, mapping)},
        {"x": ("x", x / size, {"units": units}), "y": ("y", y / size, {"units": units})},
    )
    return data, lon, lat, values


@pytest.mark.parametrize(
    "form",
    [
        ("rotated", "degrees", 1),
        ("mercator", "m", 1),
        ("mercator", "km", 1000),
        ("geostationary", "m", 1),
        ("geostationary", "rad", 35785831),
        ("geostationary", "microradian", 35.785831),
    ],
    ids=str,
)
def test_a_grid_mapping_places_the_cells_unless_it_is_left_behind(form):
    data, *place = mapped(*form)
    assert_holds_the_box(data, *place)
    assert_holds_the_box(data.set_coords("map").z, *place)
    with pytest.raises(GeobootError, match="grid mapping 'map' was left behind"):
        data.z.spboot.mean(region=BOX)


def test_scan_angles_become_lengths():
    lags = [
        mapped("geostationary", *unit)[0].spboot.variogram("z", model=None, cutoff="40 km")
        for unit in (("m", 1), ("rad", 35785831))
    ]
    np.testing.assert_allclose(lags[1].empirical, lags[0].empirical)


def test_of_several_grid_mappings_that_of_x_and_y_is_used():
    data, *place = mapped("mercator", "m", 1)
    data["globe"] = xr.DataArray(0, attrs=pyproj.CRS(4326).to_cf())
    data.z.attrs["grid_mapping"] = "globe: lat lon map: x y"
    assert_holds_the_box(data, *place)


def test_a_raster_placed_only_by_its_transform_has_no_lengths(tmp_path):
    raster().rio.write_crs(32631).rio.to_raster(tmp_path / "a.tif")
    with rioxarray.open_rasterio(tmp_path / "a.tif", parse_coordinates=False) as bare:
        assert mean(bare).estimate == pytest.approx(raster().values.mean())
        assert len(bare.spboot.blocks("4 cells")) > 1
        for call in (lambda: bare.spboot.blocks("40 m"), lambda: mean(bare, region=BOX[0])):
            with pytest.raises(GeobootError, match="parse_coordinates=True"):
                call()


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_netcdf_as_gdal_reads_it(tmp_path):
    lon, lat = np.arange(4, 7, 0.125), np.arange(50, 52, 0.125)
    coordinates = {
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    regular = xr.DataArray(raster(16, 24).values, coordinates, name="z")
    regular.to_netcdf(tmp_path / "a.nc")
    bent().T2.isel(Time=0).to_netcdf(tmp_path / "b.nc")
    with rioxarray.open_rasterio(tmp_path / "a.nc") as opened:
        assert_same(mean(opened, region=BOX), mean(regular, region=BOX))
    with rioxarray.open_rasterio(f"netcdf:{tmp_path / 'b.nc'}:T2") as opened:
        with pytest.raises(GeobootError, match="numbers of its cells"):
            opened.spboot.mean(region=shapely.box(2, 2, 15, 15))
        with pytest.raises(GeobootError, match="on a mesh"):
            opened.assign_attrs(CDI_grid_type="unstructured").spboot.mean()


def as_shapes(array):
    points = shapely.points(array.lon, array.lat)
    return array.drop_vars(["lon", "lat"]).assign_coords(station=points)


@pytest.mark.parametrize("form", [lambda array: array, as_shapes])
def test_stations_are_paired_by_position(form):
    seen = stations()
    other = (2 * seen + 1).sortby("lon")
    assert form(seen).spboot.corr(form(other)).estimate == pytest.approx(1)
    weighted = mean(form(seen), weights=form(other**2))
    assert weighted.estimate == pytest.approx(np.average(VALUES, weights=(2 * VALUES + 1) ** 2))
    with pytest.raises(GeobootError, match="does not align"):
        form(seen).spboot.corr(form(other.assign_coords(lat=other.lat + 1)))


def test_bent_grids_on_other_ground_are_refused():
    heat = bent().set_coords(["XLONG", "XLAT"]).T2.isel(Time=0)
    turned = heat.assign_coords(XLONG=heat.XLONG + 360)
    assert heat.spboot.corr(turned).estimate == pytest.approx(1)
    for other in (heat.assign_coords(XLAT=heat.XLAT + 0.05), heat[::-1]):
        with pytest.raises(GeobootError, match="does not align"):
            heat.spboot.corr(other)


def test_helper_variables_are_not_data():
    data, *_ = mapped("mercator", "m", 1)
    data["x_limits"] = xr.concat([data.x - 1, data.x + 1], "side").T
    data["ground"] = (("y", "x"), np.ones(data.z.shape))
    data.x.attrs["bounds"], data.z.attrs["cell_measures"] = "x_limits", "area: ground"
    data["depths"] = ("level", [1.0, 5.0])
    assert list(mean(data).estimate.index) == ["z"]
