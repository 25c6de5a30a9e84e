"""Real files, as their readers return them by default."""

import geopandas as gpd
import netCDF4
import numpy as np
import pyproj
import pytest
import rioxarray
import shapely
import xarray as xr

import geoboot
from tests.catalogue import assert_same, every_method, mean, quiet

pytestmark = quiet


def read_csv(path, x, y, crs):
    table = gpd.read_file(path)
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table[x], table[y]), crs=crs)


def area_mean(array, latitude):
    return array.astype(float).weighted(np.cos(np.radians(latitude.astype(float)))).mean


def test_the_shipped_data_sets():
    soil, floodplain = geoboot.datasets.meuse()
    assert (len(soil), soil.crs.to_epsg(), soil.zinc.sum()) == (155, 28992, 72806)
    assert soil.intersects(floodplain).all()
    ash = geoboot.datasets.coalash()
    assert (len(ash), ash.crs, ash.coalash.max()) == (208, None, 17.61)


def test_the_csv_files(shared_data):
    soil, floodplain = geoboot.datasets.meuse()
    region = gpd.read_file(shared_data / "meuse_area.geojson")
    text = read_csv(shared_data / "meuse.csv", "x", "y", 28992)
    assert_same(mean(text, "om", region=region), mean(soil, "om", region=floodplain))
    ash = read_csv(shared_data / "coalash.csv", "x", "y", None)
    assert_same(mean(ash, "coalash"), mean(geoboot.datasets.coalash(), "coalash"))


@every_method
def test_rainfall_in_the_united_states(shared_data, method):
    stations = read_csv(shared_data / "north_american_rainfall.csv", "lon", "lat", 4326)
    states = gpd.read_file(shared_data / "us_states.gpkg")
    inside = stations.intersects(states.to_crs(4326).union_all())
    result = mean(stations, "precip", region=states, method=method)
    assert result.n == inside.sum()
    direct = stations.precip[inside].astype(float).mean()
    assert result.estimate == pytest.approx(direct, rel=0.1 if method == "likelihood" else 1e-12)
    assert result.standard_error > 2 * result.ordinary_standard_error


@pytest.mark.parametrize("method", ["auto", "block"])
def test_luxembourg_by_canton_equals_a_direct_mask(shared_data, method):
    cantons = gpd.read_file(shared_data / "luxembourg_cantons.gpkg")
    with rioxarray.open_rasterio(shared_data / "luxembourg_elevation.tif") as raw:
        result, whole = (
            mean(raw, by=cantons, method=method),
            mean(raw, region=cantons, method=method),
        )
        for number, canton in enumerate(cantons.geometry):
            clipped = raw.rio.clip([canton])
            clipped = clipped.where(clipped != raw.rio.nodata)
            assert result.n[number] == clipped.count()
            assert result.estimate[number] == pytest.approx(float(area_mean(clipped, clipped.y)()))
    assert whole.n == result.n.sum()


def test_the_monthly_cube(shared_data):
    with xr.open_dataset(shared_data / "monthly_weather_1999.nc") as weather:
        direct = area_mean(weather.tas, weather.latitude)(["latitude", "longitude"])
        xr.testing.assert_allclose(weather.tas.spboot.mean().estimate, direct)


def test_global_sea_temperature(shared_data):
    with xr.open_dataset(shared_data / "global_sst.nc") as ocean:
        result = ocean.spboot.mean("sst")
        assert result.estimate == pytest.approx(float(area_mean(ocean.sst, ocean.lat)()))
        with pytest.raises(geoboot.GeobootError, match="globe"):
            ocean.spboot.mean("sst", method="block")


#: Each file's variable, its longitude and latitude, and a box in degrees.
NETCDF = {
    "global_sst": ("sst", "lon", "lat", (-41, 10, 21, 50)),
    "gridmet_temperature": ("air_temperature", "lon", "lat", (-100.01, 38, -98, 40)),
    "icon_mesh": ("t2m", "clon", "clat", (-40, 10, 40, 60)),
    "monthly_weather_1999": ("tas", "longitude", "latitude", (-82, 34, -79, 36)),
    "nemo_sst": ("tos", "nav_lon", "nav_lat", (-40, 10, 20, 50)),
    "north_america_temperature": ("air_temperature", "longitude", "latitude", (-119, 26, -80, 49)),
    "rotated_pole": (
        "air_pressure_at_sea_level",
        "grid_longitude",
        "grid_latitude",
        (-9, 40, 20, 60),
    ),
    "wrf_terrain": ("HGT_M", "XLONG_M", "XLAT_M", (-60, 60, -20, 75)),
}
#: The forms that have lost their place, by file, reader and whether it is the whole Dataset.
REFUSED = {
    ("icon_mesh", "rioxarray"): "on a mesh",
    ("nemo_sst", "rioxarray"): "'nav_l..' is not among its coordinates",
    ("rotated_pole", "xarray", False): "grid mapping .* was left behind",
    ("wrf_terrain", "xarray", False): "numbers of its cells",
    ("wrf_terrain", "rioxarray", False): "numbers of its cells",
}


def direct_mean(path, name, east, north, box):
    """Of the first slice, from netCDF4's own reading. Rectilinear grids are weighted by area."""
    with netCDF4.Dataset(path) as file:
        values, lon, lat = (file[each][:].astype(float) for each in (name, east, north))
        weights = None
        if file[east].units.startswith("rad"):
            lon, lat = np.degrees(lon), np.degrees(lat)
        elif lon.ndim == 1:
            lon, lat = np.meshgrid(lon, lat)
            weights = np.cos(np.radians(lat))
        if east == "grid_longitude":
            crs = pyproj.CRS.from_cf(file[file[name].grid_mapping].__dict__)
            lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(lon, lat)
    values = np.ma.masked_invalid(values).reshape(-1, *lon.shape)[0]
    inside = shapely.intersects_xy(shapely.box(*box), (lon + 180) % 360 - 180, lat)
    return np.ma.average(values[inside], weights=None if weights is None else weights[inside])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("reader", ["xarray", "rioxarray"])
@pytest.mark.parametrize("file", NETCDF)
def test_a_regional_mean_of_each_netcdf_file(shared_data, file, reader, whole):
    path, (name, *_, box) = shared_data / f"{file}.nc", NETCDF[file]
    if (file, reader) == ("global_sst", "rioxarray"):
        pytest.skip("rioxarray cannot open it")
    data = xr.open_dataset(path) if reader == "xarray" else rioxarray.open_rasterio(path)
    if isinstance(data, list):
        data = max(data, key=lambda each: name in each)
    data = data.to_dataset(name=name) if isinstance(data, xr.DataArray) else data
    name = name if name in data else next(iter(data))
    data = data.isel(time=slice(1)) if "time" in data.dims else data
    given, region = (data, name) if whole else (data[name],), [shapely.box(*box)]
    if cause := REFUSED.get((file, reader), REFUSED.get((file, reader, whole))):
        with pytest.raises(geoboot.GeobootError, match=cause):
            mean(*given, region=gpd.GeoSeries(region, crs=4326))
        return
    result = mean(*given, region=gpd.GeoSeries(region, crs=4326))
    right = direct_mean(path, *NETCDF[file])
    assert np.ravel(result.estimate)[0] == pytest.approx(right, rel=1e-6)
    expected = {"long_range_dependence"} | ({"uneven_areas"} if file == "nemo_sst" else set())
    assert set(result.diagnostics["code"]) <= expected


def test_the_ocean_by_area(shared_data):
    with xr.open_dataset(shared_data / "nemo_sst.nc") as ocean:
        assert mean(ocean, "tos").estimate == pytest.approx(14.13, abs=0.005)
        assert mean(ocean, "tos", weights=True).estimate == pytest.approx(18.44, abs=0.005)
        assert mean(ocean.tos, weights=True).estimate == pytest.approx(18.44, abs=0.005)
