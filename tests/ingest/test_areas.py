"""Weights by area, against the areas of the cells' outlines."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from tests.catalogue import mean, quiet

pytestmark = quiet

SPHERE = pyproj.Geod(a=1e6, b=1e6)


def heat(lat):
    return 300 - 50 * np.sin(np.radians(lat)) ** 2 + np.random.default_rng(0).normal(size=lat.shape)


def between(lat_edges, lon_edges):
    """A grid with cells between these edges, and its mean by area."""
    lat, lon = ((each[1:] + each[:-1]) / 2 for each in (lat_edges, lon_edges))
    values = heat(lat[:, None] + 0 * lon) + 9 * np.sin(np.radians(lon))
    areas = np.outer(np.diff(np.sin(np.radians(lat_edges))), np.diff(lon_edges))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="z"), np.average(
        values, weights=areas
    )


def warned(result):
    return "uneven_areas" in set(result.diagnostics["code"])


def test_a_global_grid_in_other_shapes():
    grid, right = between(np.arange(-90.0, 91, 10), np.arange(-5.0, 356, 10))
    closed = xr.concat([grid, grid.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    halo = xr.concat([grid.isel(lon=[-1]).assign_coords(lon=[-10.0]), closed], "lon")
    radians = {
        name: (name, np.radians(grid[name].values), {"units": "radians"}) for name in grid.dims
    }
    stacked = grid.stack(cell=["lat", "lon"])
    for form in (grid.mean("lon"), stacked, closed, halo, grid.assign_coords(radians)):
        result = mean(form)
        assert result.estimate == pytest.approx(right, abs=1e-9)
        assert not warned(result)
    assert mean(stacked, weights=False).estimate == pytest.approx(grid.values.mean())


def test_rows_that_are_missing_do_not_widen_their_neighbours():
    grid, _ = between(np.arange(-90.0, 91, 5), np.arange(0.0, 361, 20))
    outer = abs(grid.lat) > 30
    assert mean(grid[outer]).estimate == pytest.approx(mean(grid.where(outer)).estimate)


def test_uneven_rows_and_columns():
    lat = np.degrees(np.arcsin(np.linspace(-0.9, 0.9, 31)))
    lon = np.linspace(0, 1, 31) ** 1.5 * 200
    grid, right = between(lat, lon)
    halfway = (np.pad(each, 1, "reflect", reflect_type="odd") for each in (grid.lat, grid.lon))
    north, east = ((each[1:] + each[:-1]) / 2 for each in halfway)
    areas = np.outer(np.diff(np.sin(np.radians(north))), np.diff(east))
    assert mean(grid).estimate == pytest.approx(np.average(grid, weights=areas), abs=1e-9)
    data = grid.to_dataset()
    for name, edges in (("lat", lat), ("lon", lon)):
        data[f"{name}_edges"] = ((name, "side"), np.column_stack([edges[:-1], edges[1:]]))
        data[name].attrs["bounds"] = f"{name}_edges"
    for form in (data, data.isel(lat=slice(None, None, -1)), data.expand_dims(time=1)):
        assert mean(form, "z").estimate == pytest.approx(right, abs=1e-9)


def curvilinear():
    """A sheared grid with its corners, and the cells' areas by pyproj."""
    i, j = np.indices((25, 31))
    lon, lat = 160 + 2 * j + 0.3 * i, 5 + 3 * i + 0.1 * j
    east, north = (
        np.stack([a[:-1, :-1], a[:-1, 1:], a[1:, 1:], a[1:, :-1]], axis=-1) for a in (lon, lat)
    )
    areas = np.vectorize(lambda *xy: SPHERE.polygon_area_perimeter(*xy)[0], signature="(k),(k)->()")
    dims, corners = ("j", "i"), ("j", "i", "corner")
    data = xr.Dataset(
        {"z": (dims, heat(north.mean(-1))), "e": (corners, (east + 180) % 360 - 180)},
        {
            "lon": (dims, (east.mean(-1) + 180) % 360 - 180, {"bounds": "e"}),
            "lat": (dims, north.mean(-1), {"bounds": "n"}),
        },
    )
    return data.assign(n=(corners, north)), areas(east, north)


def test_a_curvilinear_grid_is_weighted_when_asked_and_otherwise_warns():
    data, areas = curvilinear()
    right = np.average(data.z, weights=areas)
    assert mean(data, "z", weights=True).estimate == pytest.approx(right, abs=1e-6)
    assert mean(data.z, weights=True).estimate == pytest.approx(right, abs=0.01)
    plain = mean(data, "z")
    assert plain.estimate == pytest.approx(data.z.values.mean())
    assert warned(plain)
    assert not warned(mean(data, "z", weights=False))
    assert not warned(mean(data.z[:4]))


def test_cell_measures_come_before_corners():
    data, areas = curvilinear()
    sea = areas * np.linspace(0.1, 1, areas.shape[0])[:, None]
    data["sea"], data.z.attrs["cell_measures"] = (data.z.dims, sea), "volume: gone area: sea"
    assert mean(data, "z", weights=True).estimate == pytest.approx(np.average(data.z, weights=sea))


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_mercator_grid(chunks):
    y, x = np.linspace(1e6, 12e6, 30), np.linspace(0, 4e6, 12)
    lat = pyproj.Transformer.from_crs(3857, 4326, always_xy=True).transform(0 * y, y)[1]
    grid = xr.DataArray(heat(lat[:, None] + 0 * x), {"y": y, "x": x}, attrs={"crs": "EPSG:3857"})
    right = np.average(grid.mean("x"), weights=np.cos(np.radians(lat)) ** 2)
    grid = grid.chunk(chunks) if chunks else grid
    assert mean(grid, weights=True).estimate == pytest.approx(right, abs=1e-4)
    assert warned(mean(grid))
    assert not warned(mean(grid.assign_coords(x=x / 1000, y=6e6 + y / 1000)))


def test_stations_have_no_areas():
    lon, lat = np.random.default_rng(0).uniform(0, 60, (2, 50))
    sites = xr.DataArray(heat(lat), {"lon": ("s", lon), "lat": ("s", lat)}, "s")
    assert not warned(mean(sites))
    asked = mean(sites, weights=True)
    assert asked.estimate == pytest.approx(sites.values.mean())
    assert warned(asked)
