"""Rasters and series, as people have them."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from geoboot import GeobootError, GeobootWarning
from geoboot.core.sites import Lattice, Points
from geoboot.ingest.single import one_sample
from tests.catalogue import assert_same, at, every_method, field, mean, quiet, raster

pytestmark = quiet


def sites_of(array, **options):
    return one_sample(array, [array.name], **options).sample.sites


def in_degrees(array, west=10.0, south=45.0, step=0.01):
    named = array.rename(x="lon", y="lat")
    return named.assign_coords(lon=west + named.lon * step, lat=south + named.lat * step)


def globe(step=10):
    east, north = np.arange(0.0, 360, step), np.arange(-90 + step / 2, 90, step)
    a, b = np.meshgrid(*map(np.radians, (east, north)))
    vectors = np.stack([np.cos(a) * np.cos(b), np.sin(a) * np.cos(b), np.sin(b)], axis=-1)
    return xr.DataArray(field(vectors, 0.2), {"lat": north, "lon": east}, ("lat", "lon"), "z")


@every_method
def test_direction_order_and_names_of_axes(method):
    grid = in_degrees(raster())
    clean = mean(grid, method=method)
    described = grid.rename(lon="b", lat="a")
    described.b.attrs["units"], described.a.attrs["standard_name"] = "degrees_east", "latitude"
    forms = [
        grid.sortby("lat").T,
        grid.isel(lon=slice(None, None, -1)).rename(lon="longitude", lat="latitude"),
        grid.rename(lon="x", lat="y").rio.write_crs(4326),
        described,
        grid.expand_dims(band=[1]),
        grid.chunk(lon=5, lat=3),
    ]
    for form in forms:
        result = mean(form, method=method)
        assert_same(result, clean)
        assert isinstance(result.estimate, float)


@every_method
def test_raw_nodata_and_scaling(method, tmp_path):
    packed = (raster() * 100).round().astype("int16").rio.write_crs(32631)
    packed[2:4, 5:9] = -9999
    packed.rio.write_nodata(-9999).assign_attrs(scale_factor=0.01, add_offset=3.0).rio.to_raster(
        tmp_path / "packed.tif"
    )
    clean = mean((packed.where(packed > -9999) * 0.01 + 3).astype(float), method=method)
    with rioxarray.open_rasterio(tmp_path / "packed.tif") as raw:
        assert_same(mean(raw, method=method), clean, 1e-3)
    by_hand = packed.assign_attrs(nodata=-9999, scale_factor=0.01, add_offset=3.0)
    assert_same(mean(by_hand, method=method), clean, 1e-3)


@pytest.mark.filterwarnings("ignore:.*differ across bands")
def test_bands_with_scales_of_their_own(tmp_path):
    packed = (xr.concat([raster(), raster(seed=1)], "band") * 100).astype("int16")
    packed[1, 0] = -1
    packed = packed.rio.write_nodata(-1).assign_attrs(scales=(0.5, 2.0), offsets=(1.0, 0.0))
    packed.rio.to_raster(tmp_path / "bands.tif")
    with rioxarray.open_rasterio(tmp_path / "bands.tif") as raw:
        expected = [packed[0].mean() * 0.5 + 1, packed[1, 1:].mean() * 2]
        assert mean(raw).estimate.values == pytest.approx(np.array(expected))
        assert mean(raw.sel(band=2)).estimate == pytest.approx(float(expected[1]))


def test_a_comparison_of_raw_values_is_not_masked_by_their_fill():
    raw = raster().assign_attrs(_FillValue=-9999.0, scale_factor=2.0)
    wet = (raw > 10).assign_attrs(raw.attrs)
    assert mean(wet).estimate == pytest.approx(float(wet.mean()))


@every_method
@pytest.mark.parametrize(("dtype", "scale"), [("int16", 2000), ("uint8", 17), ("float32", 2e37)])
def test_small_types_are_summed_in_float64(method, dtype, scale):
    small = (raster() * scale).astype(dtype)
    assert_same(mean(small, method=method), mean(small.astype(float), method=method))


def test_float32_coordinates_are_a_regular_grid():
    grid = raster(step=10.3)
    far = grid.assign_coords(x=(grid.x + 5e6).astype("f4"), y=(grid.y + 8e6).astype("f4"))
    assert np.ptp(np.diff(far.x)) > 0.04 * 10.3
    method = geoboot.BlockBootstrap("3 cells")
    assert_same(mean(far, method=method), mean(grid, method=method))


def test_spacing_comes_from_the_coordinates_and_their_units():
    full = raster(28, 36).rio.write_crs(32631).rio.write_transform()
    strided = full[::2, ::2]
    in_km = strided.assign_coords({d: (d, strided[d].values / 1000, {"units": "km"}) for d in "xy"})
    region = shapely.box(0, 0, 300, 250)
    clean = mean(strided, method=geoboot.BlockBootstrap("3 cells"), region=region)
    for form in (strided, in_km):
        assert_same(mean(form, method=geoboot.BlockBootstrap("60 m"), region=region), clean)


def test_the_crs_is_found_wherever_it_is_kept():
    mapping = xr.DataArray(0, attrs=pyproj.CRS(2263).to_cf())
    grid = raster().assign_coords(crs=mapping)
    encoded = grid.copy()
    encoded.encoding["grid_mapping"] = "crs"
    named = raster().assign_attrs(grid_mapping="crs")
    for form in (grid, encoded, xr.Dataset({"z": named, "crs": mapping})):
        units = one_sample(form, ["z"]).sample.sites.units
        assert units.lengths("1200 m") == pytest.approx([3937, 3937])
    parameters = {"grid_mapping_name": "latitude_longitude"}
    degrees = raster(step=0.1).assign_coords(crs=xr.DataArray(0, attrs=parameters))
    assert sites_of(degrees).spacing == pytest.approx([11_130, 11_057], rel=1e-3)


def test_web_mercator_cells_have_their_ground_size():
    grid = raster().rio.write_crs(3857)
    assert sites_of(grid.assign_coords(y=grid.y + 8_399_738)).spacing == pytest.approx(
        [5, 5], rel=5e-3
    )


def test_oblong_cells_and_no_coordinates():
    grid = raster()
    clean = mean(grid, method=geoboot.BlockBootstrap(("4 cells", "2 cells")))
    assert_same(mean(grid.assign_coords(y=grid.y * 2), method=geoboot.BlockBootstrap(40)), clean)
    bare = xr.DataArray(grid.values[::-1].T)
    assert_same(mean(bare, method=geoboot.BlockBootstrap((4, 2))), clean)


@every_method
def test_longitudes_cut_at_greenwich(method):
    grid = in_degrees(raster(), west=-0.9)
    cut = grid.assign_coords(lon=grid.lon % 360).sortby("lon")
    assert_same(mean(cut, method=method), mean(grid, method=method), 1e-4)


@settings(max_examples=5)
@given(st.integers(1, 35))
def test_a_global_grid_rolled_in_longitude(shift):
    clean = mean(globe())
    assert_same(mean(globe().roll(lon=shift, roll_coords=True)), clean)
    turned = mean(globe().roll(lon=shift))
    assert turned.estimate == pytest.approx(clean.estimate)
    assert np.diff(turned.confidence_interval) == pytest.approx(
        np.diff(clean.confidence_interval), rel=0.1
    )


def test_a_region_across_the_seam_of_a_global_grid():
    grid = globe(2)
    result = mean(grid, region=shapely.box(-21, -10, 31, 20), method="block")
    recut = grid.assign_coords(lon=(grid.lon + 180) % 360 - 180).sortby("lon")
    assert_same(result, mean(recut.sel(lon=slice(-21, 31), lat=slice(-10, 20)), method="block"))


def test_cells_are_weighted_by_area():
    coordinates = {"lat": [0.0, 60.0], "lon": np.arange(20.0)}
    grid = xr.DataArray(np.repeat([[0.0], [1.0]], 20, axis=1), coordinates, ("lat", "lon"))
    assert mean(grid).estimate == pytest.approx(1 / 3)
    assert mean(grid, weights=False).estimate == pytest.approx(1 / 2)
    assert mean(grid, weights=np.cos(np.radians(grid.lat))).estimate == pytest.approx(1 / 3)


@every_method
def test_bent_grids_and_stations_are_scattered_sites(method):
    row, column = np.indices((11, 12))
    east, north = 5 + 0.1 * column + 0.03 * row, 50 + 0.1 * row - 0.002 * column**2
    z = field(np.stack([row, column], axis=-1), 1.0)
    clean = mean(
        at(np.column_stack([east.ravel(), north.ravel()]), 4326, z=z.ravel()), method=method
    )
    bent = xr.DataArray(z, {"lon": (("y", "x"), east), "lat": (("y", "x"), north)}, ("y", "x"))
    places = {"lon": ("station", east.ravel()), "lat": ("station", north.ravel())}
    for form in (bent, xr.DataArray(z.ravel(), places, "station")):
        assert_same(mean(form, method=method), clean, 1e-4)


@every_method
def test_gaps_in_a_series_keep_their_length(method):
    days = pd.date_range("2001-01-01", periods=200)
    series = xr.DataArray(field(np.arange(200.0)[:, None], 2), {"time": days}, "time", "z")
    holed = series.where((np.arange(200) // 10) % 4 != 1)
    assert_same(mean(holed.dropna("time"), method=method), mean(holed, method=method))


def test_irregular_dates_are_sites_on_a_line():
    hours = np.sort(np.random.default_rng(0).uniform(0, 4800, 150))
    dates = pd.Timestamp("2001") + pd.to_timedelta(hours, "h")
    series = xr.DataArray(field(hours[:, None], 48), {"time": dates}, "time", "z")
    numbered = series.assign_coords(time=hours)
    assert_same(
        mean(series, method=geoboot.WildBootstrap("10 days")),
        mean(numbered, method=geoboot.WildBootstrap(240)),
        1e-4,
    )


def test_calendars_without_leap_days_are_time_too():
    dates = xr.date_range("2001-01-01", periods=60, freq="MS", calendar="noleap", use_cftime=True)
    sites = sites_of(xr.DataArray(np.arange(60.0), {"time": dates}, "time", "z"))
    assert sites.units.lengths("1 year") / sites.spacing == pytest.approx([12], rel=0.01)


@every_method
def test_each_slice_has_its_own_cells(method):
    cube = xr.concat([raster(seed=seed) for seed in range(3)], pd.Index([5, 6, 7], name="time"))
    cube[1, :4], cube[2] = np.nan, np.nan
    with pytest.warns(GeobootWarning, match="slice 7: The result is NaN"):
        result = mean(cube, method=method)
    assert result.n.values.tolist() == [252, 180, 0]
    assert np.isnan(result.estimate[2])
    alone = mean(cube[1], method=method)
    assert result.estimate[1] == pytest.approx(alone.estimate)
    assert result.standard_error[1] == pytest.approx(
        alone.standard_error, rel=0.6 * (method == "semiparametric") + 1e-9
    )


def test_which_dimensions_are_space():
    cube = xr.concat([raster(seed=seed) for seed in range(12)], "time").assign_coords(
        time=pd.date_range("2001", periods=12)
    )
    assert mean(cube).estimate.dims == ("time",)
    assert mean(cube[:, :2, :3], dim="time").estimate.dims == ("y", "x")
    whole = sites_of(cube, dim=("time", "y", "x"))
    assert isinstance(whole, Lattice)
    assert whole.units.lengths((20, "3 cells", "4 days")) / whole.spacing == pytest.approx(
        [2, 3, 4]
    )
    assert isinstance(
        sites_of(cube.isel(x=[0, 1, 2, 17]).assign_coords(x=[0, 1, 2.5, 9])[0]), Points
    )
    with pytest.raises(GeobootError, match="dim="):
        mean(xr.DataArray(np.ones((20, 30)), dims=("time", "station")))
    with pytest.raises(GeobootError, match="Did you mean 'time'"):
        mean(cube, dim="tim")


def test_grids_that_do_not_align():
    first, second = raster(), raster(seed=1)
    clean = first.spboot.corr(second)
    assert clean.estimate == pytest.approx(float(xr.corr(first, second)))
    assert_same(first.spboot.corr(second.sortby("y").T), clean)
    others = [
        second.assign_coords(x=second.x + 5),
        second.assign_coords(x=second.x + 10),
        second[1:],
        second.rename(x="lon", y="lat"),
    ]
    for other in others:
        with pytest.raises(GeobootError, match="does not align"):
            first.spboot.corr(other)
    with pytest.raises(GeobootError, match="CRS"):
        first.rio.write_crs(32631).spboot.corr(second.rio.write_crs(32632))


@every_method
def test_the_grid_is_not_changed(method):
    grid = in_degrees(raster()).assign_attrs(_FillValue=-1.0)
    grid[0, 0] = -1
    before = grid.copy(deep=True)
    mean(grid, method=method)
    xr.testing.assert_identical(grid, before)
