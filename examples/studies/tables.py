"""Write the manual's tables of figures from the saved results of the studies. Nothing is simulated.

A page marks the place of each with a comment, such as ``<!-- table: placebo -->``. Every full study
ends by doing this; with --quick, it only says how many pages are out of date.
"""

import re
from pathlib import Path

import _tables_coverage
import _tables_papers
from _study import Rows, parser

ROOT = Path(__file__).parents[2]
TABLES = _tables_coverage.TABLES | _tables_papers.TABLES
MARKED = re.compile(r"^(<!-- table: (.+) -->\n)(?:\n?(?:\|.*\n)+)?", re.MULTILINE)


def markdown(rows: Rows) -> str:
    """The first row is the heading. Columns of figures are set to the right."""
    head, *body = ([str(cell) for cell in row] for row in rows)
    figures = [
        all(re.match(r"[-+*]*\d|unbounded|$", cell) for cell in column) and at > 0
        for at, column in enumerate(zip(*body, strict=True))
    ]
    rule = ["--:" if each else "---" for each in figures]
    return "".join(f"| {' | '.join(row)} |\n".replace("|  ", "| ") for row in [head, rule, *body])


def stale_pages() -> dict[Path, str]:
    """The pages that differ from the saved results, each with its right text."""
    found = {}
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        text = page.read_text(encoding="utf-8")
        fresh = MARKED.sub(lambda mark: f"{mark[1]}\n{markdown(TABLES[mark[2]]())}", text)
        if fresh != text:
            found[page] = fresh
    return found


def write() -> None:
    for page, text in stale_pages().items():
        page.write_text(text, encoding="utf-8", newline="\n")
        print("wrote", page.relative_to(ROOT))


if __name__ == "__main__":
    if parser(__doc__, runs=0).parse_args().quick:
        print(f"{len(stale_pages())} page(s) are out of date")
    else:
        write()
