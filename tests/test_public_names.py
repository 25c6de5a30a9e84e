"""The public names and signatures are pinned: programs written against them must keep working.

To pin an addition, run ``python -m tests.test_public_names`` and check that lines were only added
or gained optional arguments.
"""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import geoboot
from geoboot.accessors import SpatialBootstrap

PINNED = Path(__file__).with_name("public_names.txt")
#: Classes that users receive but do not build.
RETURNED = {"BlockSize", "HypothesisTest", "Result", "ShapeConstants", "Variogram"}
#: What a user's subclass may set or define. Their other members are geoboot's own.
HOOKS = {
    geoboot.Method: ("check_support", "draws_resamples", "infer", "required_offers", "short_name"),
    geoboot.Statistic: ("influence", "labels", "name", "offers", "scalar", "value", "warnings"),
}


def signature(function):
    whole = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in whole.parameters.values()]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def describe(name, thing):
    if inspect.isfunction(thing):
        yield name + signature(thing)
    elif not inspect.isclass(thing):
        yield name
    elif issubclass(thing, Exception):
        yield f"{name}: {thing.__base__.__name__}"
    else:
        yield name if name in RETURNED else name + signature(thing)
        for member in public_members(thing):
            found = getattr(thing, member, None)
            yield f"{name}.{member}" + (signature(found) if inspect.isfunction(found) else "")


def public_members(owner):
    if owner in HOOKS or issubclass(owner, geoboot.Statistic):
        return HOOKS.get(owner, ())
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    names = {*dir(owner), *(field.name for field in fields)}
    if issubclass(owner, geoboot.Method):
        names -= set(dir(geoboot.Method))
    return sorted(name for name in names if not name.startswith("_"))


def public_names():
    lines = [line for name in geoboot.__all__ for line in describe(name, getattr(geoboot, name))]
    for name in geoboot.datasets.__all__:
        lines += describe(f"datasets.{name}", getattr(geoboot.datasets, name))
    return lines + [f"spboot.{name}" for name in dir(SpatialBootstrap) if not name.startswith("_")]


def test_the_names_and_signatures_are_as_pinned():
    assert public_names() == PINNED.read_text(encoding="utf-8").splitlines()


def test_every_function_of_data_is_on_the_accessor_and_every_name_in_the_manual():
    manual = (PINNED.parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in geoboot.__all__:
        thing = getattr(geoboot, name)
        assert name in manual
        if inspect.isfunction(thing) and "data" in inspect.signature(thing).parameters:
            assert getattr(SpatialBootstrap, name).__wrapped__ is thing


def test_importing_loads_nothing_heavy():
    heavy = ("formulaic", "matplotlib", "distributed", "loky", "scipy.special", "scipy.linalg")
    script = (
        "import sys, geopandas, xarray; before = set(sys.modules); import geoboot; "
        f"print([name for name in {heavy} if name in set(sys.modules) - before])"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=PINNED.parents[1]
    )
    assert output.stdout.strip() == "[]"


if __name__ == "__main__":
    PINNED.write_text("\n".join(public_names()) + "\n", encoding="utf-8")
