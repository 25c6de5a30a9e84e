"""The rules of docs/contributing.md that a machine can check."""

import ast
from collections import Counter
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "geoboot"
NODES = [
    (path.relative_to(SOURCE).as_posix(), node)
    for path in SOURCE.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
]
#: The objects of users and of other libraries, which can declare nothing to geoboot.
FOREIGN = {"pd.Series", "function", "self.g", "key", "foreign_fit", "foreign_spec"}


def test_geoboots_own_objects_are_never_probed():
    probes = [
        (path, ast.unparse(node))
        for path, node in NODES
        if isinstance(node, ast.Call)
        and (ast.unparse(node.func), len(node.args)) in {("hasattr", 2), ("getattr", 3)}
        and ast.unparse(node.args[0]) not in FOREIGN
    ]
    assert probes == []


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, node in NODES if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
