"""Every public name has a complete numpydoc docstring. Its examples run as doctests."""

import inspect
import re
from pathlib import Path

import pytest

import geoboot

validate = pytest.importorskip("numpydoc.validate")
docscrape = pytest.importorskip("numpydoc.docscrape")

PINNED = Path(__file__).with_name("public_names.txt").read_text(encoding="utf-8")
#: The functions, classes and methods.
NAMES = re.findall(r"^(\w+(?=[(:]|$)|\w+\.\w+(?=\()|spboot\.\w+)", PINNED, re.MULTILINE)
NAMES = [name for name in NAMES if name not in ("datasets", "gls_mean")]
#: Rules of layout and of mood, and parts that are optional; examples are asked for below.
IGNORED = {"GL01", "ES01", "SA01", "SS02", "SS05", "EX01", "PR08"}
#: These take no data, so have no accessor and nothing to warn of.
NO_DATA = {"Covariance", "ShapeConstants", "shape_constants", "simulate"}
NO_DATA |= {"datasets.coalash", "datasets.meuse"}
#: Users receive these but do not build them.
RETURNED = {"BlockSize", "HypothesisTest", "Result", "ShapeConstants", "Variogram"}


@pytest.mark.parametrize("name", NAMES)
def test_numpydoc_finds_nothing_missing(name):
    path = "geoboot." + name.replace("spboot", "accessors.SpatialBootstrap")
    ignored = IGNORED | ({"PR01"} if name in RETURNED else set())
    assert [each for each in validate.validate(path)["errors"] if each[0] not in ignored] == []


@pytest.mark.parametrize("name", [each for each in NAMES if "." not in each or each in NO_DATA])
def test_it_has_an_example_its_warnings_and_its_references(name):
    thing = geoboot
    for part in name.split("."):
        thing = getattr(thing, part)
    sections = docscrape.NumpyDocString(inspect.getdoc(thing))
    assert (">>>" if name in NO_DATA else ".spboot.") in "".join(sections["Examples"])
    method = inspect.isclass(thing) and geoboot.Method in thing.__mro__[1:]
    if method or inspect.isfunction(thing):
        assert sections["References"]
        assert sections["Warns"] or name in NO_DATA
