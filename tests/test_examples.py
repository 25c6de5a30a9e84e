"""Every example, study and block of code in the manual runs."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.catalogue import quiet

pytestmark = quiet

ROOT = Path(__file__).parents[1]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def scripts(folder):
    return sorted((ROOT / folder).glob("[!_]*.py"))


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run(script, monkeypatch, *arguments):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("script", scripts("examples"), ids=name_of)
def test_an_example_prints_its_result_and_saves_its_figure(script, monkeypatch, capsys, tmp_path):
    run(script, monkeypatch)
    assert re.search(r"\d", capsys.readouterr().out)
    assert bool(list(tmp_path.glob("*.png"))) == ("savefig" in script.read_text(encoding="utf-8"))


@pytest.mark.parametrize("script", scripts("examples/studies"), ids=name_of)
def test_a_quick_study_prints_and_leaves_the_full_results_alone(script, monkeypatch, capsys):
    def saved():
        return {each: each.stat().st_mtime_ns for each in script.parent.glob("*.csv")}

    before = saved()
    run(script, monkeypatch, "--quick")
    assert re.search(r"\d", capsys.readouterr().out)
    assert saved() == before


@pytest.mark.parametrize(
    "page", [each for each in PAGES if CODE.search(each.read_text(encoding="utf-8"))], ids=name_of
)
def test_the_code_of_a_page(page):
    names = {"__name__": "__main__"}
    for block in CODE.findall(page.read_text(encoding="utf-8")):
        exec(compile(block, name_of(page), "exec"), names)
    assert len(names) > 2


def test_the_validation_page_counts_the_saved_cells(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/studies")
    study = runpy.run_path(str(ROOT / "examples/studies/agreement.py"))
    page, counts = (ROOT / "docs/validation.md").read_text(encoding="utf-8"), study["counts"]()
    counted = counts.xs(True, level=2)
    rows = re.findall(r"^\| \d[^|]*\|[^|]*\|[^|]*\| (\d+) \| (\d+) \| (\d+) \|", page, re.MULTILINE)
    assert sorted([*map(int, row)] for row in rows) == sorted(counted.to_numpy().tolist())
    assert f"{counted.sum().sum():,} cells" in page and f"{counted['agree'].sum():,} agree" in page
    agreeing = study["cells"]().query("verdict == 'agree' and not cell.str.endswith('bias')")
    assert (agreeing["ours"] / agreeing["printed"]).between(0.5, 1.5).all()
