"""Real files, as their readers return them by default."""

import geopandas as gpd
import numpy as np
import pytest
import rioxarray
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
