"""Packing and nodata, in arrays as readers give them and as users derive them."""

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr

import geoboot
from geoboot import GeobootError
from tests.catalogue import quiet, raster

pytestmark = quiet

SHAPE = (24, 30)
NOISE = np.random.default_rng(0).normal(size=SHAPE)
GAPS = np.random.default_rng(1).random(SHAPE) < 0.15


def stored(centre, spread, dtype, gap=None):
    values = (centre + spread * NOISE).astype(dtype)
    return values if gap is None else np.where(GAPS, np.array(gap).astype(dtype), values)


def grid(values, **attrs):
    return raster(*SHAPE).copy(data=values).assign_attrs(attrs)


def doubts(result):
    found = result.diagnostics
    return list(found.loc[found["code"] == "decoding_guessed", "message"])


def written(path, bands, nodata=None, scales=None, offsets=None):
    """A GeoTIFF."""
    bands = np.reshape(bands, (-1, *SHAPE))
    place = {"crs": 32631, "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6), "nodata": nodata}
    with rasterio.open(
        path, "w", "GTiff", *SHAPE[::-1], len(bands), dtype=bands.dtype, **place
    ) as f:
        f.write(bands)
        if scales:
            f.scales, f.offsets = scales, offsets or [0] * len(scales)
    return path


SCALED = {"scale_factor": 0.01, "add_offset": 250.0}
NETCDF = {
    "range": (stored(50, 9, "u1", 253), {"valid_range": np.array([0, 100], "u1")}),
    "scaled range": (stored(900, 99, "i2", 9000), {"valid_range": np.int16([0, 5000])} | SCALED),
    "lowest": (stored(900, 99, "i2", -5), {"valid_min": np.int16(0)} | SCALED),
    "highest": (stored(9, 1, "f4", 1e6), {"valid_max": np.float32(100)}),
    "on the limit": (stored(50, 9, "i2", 100), {"valid_max": np.int16(100)} | SCALED),
    "unsigned": (stored(33e3, 2e3, "u2").view("i2"), {"_Unsigned": "true"} | SCALED),
    "unsigned with a fill": (
        stored(130, 20, "u1", 255).view("i1"),
        {"_Unsigned": "true", "_FillValue": np.int8(-1)} | SCALED,
    ),
    "unsigned with a range": (
        stored(33e3, 2e3, "u2", 65533).view("i2"),
        {"_Unsigned": "true", "valid_range": np.int16([0, -6])} | SCALED,
    ),
    "default float": (stored(9, 1, "f4", netCDF4.default_fillvals["f4"]), {}),
    "default double": (stored(9, 1, "f8", netCDF4.default_fillvals["f8"]), {}),
    "default short": (stored(900, 99, "i2", -32767), SCALED),
    "default int": (stored(900, 99, "i4", netCDF4.default_fillvals["i4"]), {}),
    "two missing values": (
        np.where(NOISE > 1, np.int16(-8), stored(900, 99, "i2", -9)),
        {"missing_value": np.int16([-8, -9])},
    ),
}


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("options", [{}, {"mask_and_scale": False}, {"chunks": 7}], ids=str)
@pytest.mark.parametrize("kind", NETCDF)
def test_a_file_is_read_as_netcdf4_reads_it(kind, options, tmp_path):
    values, attrs = NETCDF[kind][0], dict(NETCDF[kind][1])
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in zip("yx", SHAPE, strict=True):
            file.createDimension(dim, size)
        variable = file.createVariable(
            "z", values.dtype, ("y", "x"), fill_value=attrs.pop("_FillValue", None)
        )
        variable[:] = values
        variable.setncatts(attrs)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        right = file["z"][:].astype(float)
    with xr.open_dataset(tmp_path / "a.nc", **options) as data:
        result = data.z.spboot.mean()
    assert (result.n, result.estimate) == (right.count(), pytest.approx(right.mean()))
    assert not doubts(result)


@pytest.mark.parametrize(
    ("attrs", "gap"),
    [
        ({"missing_value": "-99.9f"}, -99.9),
        ({"_FillValue": b"-9999"}, -9999),
        ({"missing_value": np.array([-1.0, -2.0])}, -2),
        ({"valid_range": "0, 50"}, 77),
        ({"nodata": -3.40282e38}, np.finfo("f4").min),
        ({"nodatavals": (1e20,)}, 1e20),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_attributes_as_text_arrays_and_rounded_numbers(attrs, gap, dtype):
    values = stored(9, 1, "f4", gap).astype(dtype)
    result = grid(values, **attrs).spboot.mean(decode=True)
    assert result.estimate == pytest.approx(values[~GAPS].mean())


def test_an_attribute_that_is_no_number():
    array = grid(NOISE, scale_factor="see the manual")
    with pytest.raises(GeobootError, match="scale_factor='see the manual'.*decode=False"):
        array.spboot.mean()
    assert array.spboot.mean(decode=False).estimate == pytest.approx(NOISE.mean())


@pytest.mark.parametrize("limits", [np.float32([200, 350]), np.int16([0, -6])])
def test_a_range_in_other_units_or_of_another_sign_drops_nothing(limits):
    values = stored(3000, 99, "i2")
    array = grid(values, valid_range=limits, **SCALED)
    array.encoding["dtype"] = values.dtype
    result = array.spboot.mean()
    assert result.estimate == pytest.approx(values.mean() * 0.01 + 250)
    assert "valid_range" in doubts(result)[0]


KELVIN = stored(14000, 300, "u2", 65535)
DECODED = np.where(GAPS, np.nan, KELVIN * 0.02)


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 8}])
def test_an_array_as_its_reader_gave_it_is_decoded_in_silence(options, tmp_path):
    with rioxarray.open_rasterio(
        written(tmp_path / "a.tif", KELVIN, 65535, [0.02]), **options
    ) as a:
        for form in (a, a.squeeze().T, a.sortby("y"), a.to_dataset(name="heat").heat):
            result = form.spboot.mean()
            assert result.estimate == pytest.approx(np.nanmean(DECODED))
            assert not doubts(result)
    assert ("scale_factor=0.02" in result.summary()) == ("mask_and_scale" not in options)


DERIVED = {
    "unpacked by hand": (True, lambda a: a * 0.02, DECODED),
    "in Celsius": (True, lambda a: a * 0.02 - 273.15, DECODED - 273.15),
    "in Fahrenheit": (True, lambda a: a * 0.036 - 459.67, DECODED * 1.8 - 459.67),
    "a logarithm": (True, lambda a: np.log(a), np.log(DECODED / 0.02)),
    "standardised": (True, lambda a: (a - a.min()) / a.std(), None),
    "an indicator": (True, lambda a: (a > 14000).astype("u1"), None),
    "masked further": (
        True,
        lambda a: a.where(a > 14000),
        np.where(KELVIN > 14e3, DECODED, np.nan),
    ),
    "a mean of dates": (
        True,
        lambda a: xr.concat([a, a + 1, a + 1], "t").mean("t"),
        DECODED + 0.04 / 3,
    ),
    "raw, as floats": (False, lambda a: a.astype("f4"), DECODED),
    "raw, unpacked with its nodata": (False, lambda a: a * 0.02, DECODED),
}


@pytest.mark.parametrize("chunks", [None, 8])
@pytest.mark.parametrize("kind", DERIVED)
def test_a_derived_array_gets_the_likely_reading_and_a_warning(kind, chunks, tmp_path):
    masked, derive, right = DERIVED[kind]
    path = written(tmp_path / "a.tif", KELVIN, 65535, [0.02])
    with rioxarray.open_rasterio(path, masked=masked, chunks=chunks) as opened:
        array = derive(opened).assign_attrs(opened.attrs)  # Older xarray drops them.
        result, plain = array.spboot.mean(), array.spboot.mean(decode=False)
        assert plain.estimate == pytest.approx(float(array.mean()), rel=1e-5)
    expected = plain.estimate if right is None else np.nanmean(right)
    assert result.estimate == pytest.approx(expected, rel=1e-5)
    (message,) = doubts(result)
    assert "scale_factor=0.02" in message
    assert "decode=" in message
    assert not doubts(plain)
    assert "decoded" not in plain.summary()


def test_arithmetic_in_place_keeps_the_encoding_but_is_noticed(tmp_path):
    with rioxarray.open_rasterio(
        written(tmp_path / "a.tif", KELVIN, 65535, [0.02]), masked=True
    ) as a:
        array = a.load()
    array *= 0.02
    result = array.spboot.mean()
    assert result.estimate == pytest.approx(np.nanmean(DECODED))
    assert doubts(result)


def test_a_derived_array_whose_attributes_change_nothing_is_read_in_silence():
    array = grid(NOISE, _FillValue=-9999.0, scale_factor=1.0, add_offset=0.0, valid_max=100)
    assert not doubts(array.spboot.mean())


def test_decode_true_applies_everything_in_silence():
    result = grid(NOISE, **SCALED).spboot.mean(decode=True)
    assert result.estimate == pytest.approx(250 + NOISE.mean() / 100)
    assert not doubts(result)
    assert "scale_factor=0.01, add_offset=250" in result.summary()


def test_zero_is_not_nodata_in_a_map_of_zeros_and_ones():
    result = grid((NOISE > 0.5).astype("i8"), nodata=0).spboot.mean()
    assert result.estimate == pytest.approx(np.mean(NOISE > 0.5))
    assert "nodata=0" in doubts(result)[0]


def test_a_derived_array_loses_codes_beyond_its_range_but_keeps_a_tail():
    tail = stored(4, 5, "i2")
    codes = np.where(GAPS, 250 + tail % 5, abs(tail))
    for values, right in ((tail, tail), (codes, codes[~GAPS])):
        result = grid(values, valid_range=[0, 100]).spboot.mean()
        assert result.estimate == pytest.approx(right.mean())
        assert "valid_range=(0, 100)" in doubts(result)[0]


def test_nodata_that_arithmetic_has_changed_is_pointed_out():
    result = grid(stored(300, 20, "f8", -9999) / 0.3048, _FillValue=-9999).spboot.mean()
    assert "mask them before the arithmetic" in doubts(result)[0]


def test_a_scale_that_divides_as_in_modis():
    values = stored(4000, 300, "i2")
    array = grid(values, scale_factor=1e4, scale_factor_err=0.0)
    array.encoding["dtype"] = values.dtype
    result = array.spboot.mean()
    assert result.estimate == pytest.approx(values.mean() / 1e4)
    assert "MODIS" in doubts(result)[0]
    assert array.spboot.mean(decode=True).estimate == pytest.approx(values.mean() * 1e4)


@pytest.mark.filterwarnings("ignore:.* differ across bands")
def test_each_band_keeps_its_scale_in_every_role(tmp_path):
    raw = np.stack([stored(500, 50, "i2"), stored(90, -9, "i2"), stored(70, 5, "i2")])
    scales, offsets = [0.1, 2.0, 0.5], [0.0, 7.0, -3.0]
    right = (raw.T * scales + offsets).T
    with rioxarray.open_rasterio(written(tmp_path / "a.tif", raw, None, scales, offsets)) as bands:
        bands = bands.load()
    means = right.mean(axis=(1, 2))
    np.testing.assert_allclose(bands.sel(band=[3, 1]).spboot.mean().estimate, means[[2, 0]])
    np.testing.assert_allclose(bands.to_dataset("band").spboot.mean().estimate, means)
    weighted = bands.sel(band=1).spboot.mean(weights=bands.sel(band=2))
    assert weighted.estimate == pytest.approx(np.average(right[0], weights=right[1]))
    drawn = bands.sel(band=2).spboot.resample(method=geoboot.BlockBootstrap("6 cells"), rng=0)
    drawn = next(iter(drawn))
    assert drawn.spboot.mean().estimate == pytest.approx(float(drawn.mean()))
    with pytest.raises(GeobootError, match="different scales"):
        bands.assign_coords(band=["red", "green", "blue"]).spboot.mean()


def test_a_large_derived_raster_is_judged_from_windows_even_if_they_are_empty():
    values = np.full((1100, 1100), np.nan)
    values[:60, -60:] = np.random.default_rng(0).normal(20, 3, (60, 60))
    array = xr.DataArray(values, dims=("y", "x"), attrs={"scale_factor": 0.02}).chunk(550)
    assert array.spboot.mean().estimate == pytest.approx(np.nanmean(values))


@pytest.mark.parametrize(
    "call",
    [
        lambda a, **options: a.spboot.var(**options),
        lambda a, **options: a.spboot.quantile(q=0.5, **options),
        lambda a, **options: a.to_dataset().spboot.regress("z ~ 1", **options),
        lambda a, **options: a.spboot.variogram(model=None, **options).empirical.iloc[:, 1:],
    ],
)
def test_decode_reaches_every_call(call):
    values = stored(900, 99, "i2")
    for decode, right in ((True, values * 0.01 + 250), (False, values)):
        found, expected = call(grid(values, **SCALED), decode=decode), call(grid(right))
        np.testing.assert_allclose(*(getattr(each, "estimate", each) for each in (found, expected)))
