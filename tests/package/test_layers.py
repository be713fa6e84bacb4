"""Imports and includes point one way: down these lists."""

import ast
import re
from importlib.util import resolve_name

from helpers import ROOT

PYTHON = [
    "__main__",
    "cli",
    "benchmarks",
    "papers",
    "jobs",
    "_public",
    "api",
    "study",
    "pictures",
    "receivers",
    "sim",
    "sync",
    "phy",
    "recordings",
    "frame",
    "base",
    "native",
    "errors",
    "doctor",
]
RESEARCH = {"sliding", "em_sp", "wdrced", "miced", "fse", "custom"}
KERNELS = [
    {"scheduled"},
    RESEARCH,
    {"wideband"},
    {"linear", "sync", "sim"},
    {"interference", "tracking"},
    {"waveform", "coding"},
]


def imports():
    """(importing module, imported module), each as its names below the package."""
    root = ROOT / "python/mamimo"
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                base = resolve_name(relative, ".".join(["mamimo", *own[:-1]])).split(".")[1:]
                yield from ((own, (*base, a.name)) for a in node.names if a.name != "__version__")


def test_python_imports_point_down():
    found = list(imports())
    assert len(found) > 500
    assert [(a, b) for a, b in found if PYTHON.index(a[0]) > PYTHON.index(b[0])] == []


def test_only_the_table_reaches_into_another_research_receiver():
    inside = [(a, b) for a, b in imports() if a[0] == b[0] == "receivers" and b[1] in RESEARCH]
    assert {a[1] for a, b in inside if a[1] != b[1]} == {"table"}


def test_only_genies_import_the_truth():
    told = {a[-1] for a, b in imports() if a[0] == "receivers" and b[:2] == ("sim", "air")}
    assert told == {"genie"}


def test_kernels_include_nothing_above_them():
    def level(folder):
        return next((i for i, names in enumerate(KERNELS) if folder in names), len(KERNELS))

    wrong = []
    for path in (ROOT / "lib/kernels").glob("*/*"):
        own, text = path.parent.name, path.read_text()
        assert not re.search(r'#include [<"](gnuradio|pybind11|blocks)/', text), path
        for other in set(re.findall(r'#include "kernels/(\w+)/', text)) - {own}:
            if level(other) < level(own) or (other in RESEARCH and own != "scheduled"):
                wrong.append((path, other))
    assert wrong == []
