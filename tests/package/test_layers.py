"""Imports and includes point one way: down these lists, and never in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from helpers import ROOT

PYTHON = [
    "__main__",
    "cli",
    "benchmarks",
    "papers",
    "_public",
    "jobs",
    "diagnosis",
    "blocks",
    "study",
    "pictures",
    "receivers",
    "chain",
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
    "receivers",
    "sync",
    "sim",
    "link",
    "chain",
    "nr",
    "waveform",
    "coding",
    "stages",
    "core",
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


def assert_no_circle(edges):
    """Neither between files, nor between the folders that stand side by side at any depth."""
    graph = {}
    for a, b in edges:
        common = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), None)
        if common is not None:
            graph.setdefault(a, set()).add(b)
            if len(a) > common + 1 < len(b):
                graph.setdefault(a[: common + 1], set()).add(b[: common + 1])
    assert len(graph) > 100
    TopologicalSorter(graph).prepare()


def test_python_modules_import_in_no_circle():
    def module(names):
        path = ROOT.joinpath("python/mamimo", *names)
        if path.is_dir():
            return (*names, "__init__")
        return names if path.with_suffix(".py").exists() else module(names[:-1])

    # A package's own __init__ may name its modules, which take their base classes from it.
    assert_no_circle((a, module(b)) for a, b in imports() if a[-1] != "__init__")


def includes():
    """(including file, included file), each as its names below lib/."""
    for path in (ROOT / "lib").rglob("*.[ch]*"):
        for other in re.findall(
            r'^#include "((?:kernels|blocks|plans)/[^"]+)"', path.read_text(), re.M
        ):
            yield path.relative_to(ROOT / "lib").parts, tuple(other.split("/"))


def test_cpp_files_include_in_no_circle():
    assert_no_circle(includes())


def test_public_headers_include_no_private_ones():
    headers = list((ROOT / "include/gnuradio/mamimo").glob("*.h"))
    assert len(headers) >= 4
    assert [h.name for h in headers if re.search(r'#include ("|<hwy|<Eigen)', h.read_text())] == []


def test_kernels_include_nothing_above_them():
    for path in (ROOT / "lib/kernels").rglob("*.[ch]*"):
        assert not re.search(
            r'#include [<"](gnuradio/(?!mamimo)|pybind11|blocks/|plans/)', path.read_text()
        ), path
    inside = [(a, b) for a, b in includes() if a[0] == "kernels"]
    assert [(a, b) for a, b in inside if KERNELS.index(a[1]) > KERNELS.index(b[1])] == []
    assert [(a, b) for a, b in inside if b[2] in RESEARCH and a[2] != b[2]] == []
