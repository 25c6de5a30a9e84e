"""Every study and block of code in the manual runs, and the manual's figures are theirs."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.benchmarks.__main__ import PAGE, all_cases, row_of
from tests.catalogue import quiet, run_script

pytestmark = quiet

ROOT = Path(__file__).parents[1]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/studies/[!_]*.py")), ids=name_of)
def test_a_quick_study_prints_and_leaves_the_full_results_alone(script, monkeypatch, capsys):
    def saved():
        return {each: each.stat().st_mtime_ns for each in script.parent.glob("*.csv")}

    before = saved()
    run_script(script, monkeypatch, "--quick")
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


def test_the_tables_of_the_manual_are_those_that_the_studies_write(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/studies")
    tables = runpy.run_path(str(ROOT / "examples/studies/tables.py"))
    assert not tables["stale_pages"](), "Run python examples/studies/tables.py"
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    marked = [name for text in texts for _, name in tables["MARKED"].findall(text)]
    assert sorted(marked) == sorted(tables["TABLES"])


def test_each_benchmark_has_one_row_to_write():
    page = PAGE.read_text(encoding="utf-8")
    assert {len(row_of(case).findall(page)) for case in all_cases()} == {1}


def test_the_readme_quotes_its_example_rightly():
    text = PAGES[0].read_text(encoding="utf-8")
    names = {"print": (results := []).append}
    exec(CODE.search(text)[1], names)
    zinc, slope = results[0].tidy().iloc[0], results[1].tidy().iloc[1]
    assert "{estimate:.0f} mg/kg (95% interval {low:.0f} to {high:.0f})".format(**zinc) in text
    assert "{estimate:.2f} ({low:.2f} to {high:.2f})".format(**slope) in text
    assert f"{names['soil']['zinc'].mean():.0f} is too high" in text
    ordinary = 3.92 * results[1].ordinary_standard_error.iloc[1]
    assert (slope["high"] - slope["low"]) / ordinary == pytest.approx(2, abs=0.1)
