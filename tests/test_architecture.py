"""The layers and the promises of docs/architecture.md."""

import ast
import configparser
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import spar_glm

ROOT = Path(__file__).parents[1]
PACKAGE = Path(spar_glm.__file__).parent
NUMERICS = ["_matrix", "_losses", "_solver", "_folds", "_ridge", "_scores", "_fitted", "_spar"]
NUMERICS += ["_adaptive", "_panel", "_inference", "_posterior"]
LAYERS = [
    *(
        "_version",
        "_support",
        "metrics",
        "families",
        "_matrix",
        "_design",
        *NUMERICS[1:],
    ),
    *("datasets", "_display", "_responses", "_storage", "_results", "_api", "sklearn"),
]


def module_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {module_of(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(module):
    """Every module that it imports, for annotations and within functions too."""
    path = MODULES[module]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = module if path.stem == "__init__" else module.rpartition(".")[0]
            origin = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield name if (name := f"{origin}.{alias.name}") in MODULES else origin


def imports(layer):
    """The packages and layers that a layer imports; the layers start with a dot."""
    for module in MODULES:
        if module.split(".")[1:2] == [layer]:
            for name in imported_by(module):
                first, *rest = name.split(".")
                yield "." + "".join(rest[:1]) if first == "spar_glm" else first


def test_no_import_goes_in_a_circle():
    graph = {module: set(imported_by(module)) & set(MODULES) for module in MODULES}
    assert "spar_glm._ridge.ridge" in graph["spar_glm._ridge.penalties"]
    TopologicalSorter(graph).prepare()  # raises CycleError, and names the circle


def test_every_module_has_a_layer():
    modules = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in modules} == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    own = {name[1:] for name in imports(layer) if name.startswith(".")}
    assert own <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("layer", NUMERICS)
def test_the_numerics_know_no_labels(layer):
    used = set(imports(layer))
    assert "numpy" in used
    assert not used & {"pandas", "patsy", "tqdm", "._design"}


def test_the_manual_lists_every_public_name():
    listed = set(re.findall(r"^\.\. auto\w+:: ([\w.]+)", (ROOT / "docs/api.rst").read_text(), re.M))
    public = {name for name in dir(spar_glm) if not name.startswith("_")} - {"sklearn"}
    assert public == set(spar_glm.__all__) - {"__version__"}
    assert public <= {name.split(".")[-1] for name in listed}


def test_the_oldest_versions_are_those_of_the_metadata():
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "setup.cfg")
    extras = metadata["options.extras_require"]
    wanted = [metadata["options"]["install_requires"], extras["test"]]
    least = dict(re.findall(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", "\n".join(wanted)))
    pinned = re.findall(
        r"([\w-]+)==([\d.]+?)(?:\.\*|\.0)?$", (ROOT / ".ci/oldest.txt").read_text(), re.M
    )
    assert dict(pinned) == least
