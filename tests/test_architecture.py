"""The layers and the promises of docs/architecture.md."""

import ast
import configparser
import re
from pathlib import Path

import pytest

import spar_glm

ROOT = Path(__file__).parents[1]
PACKAGE = Path(spar_glm.__file__).parent
LAYERS = [
    *(
        "_version",
        "_extras",
        "metrics",
        "datasets",
        "_design",
        "_support",
        "_matrix",
        "_losses",
        "_linalg",
        "_subsets",
        "_ensemble",
        "_tuning",
        "_methods",
        "_display",
    ),
    "_storage",
    *("_results", "_arguments", "_problem", "_plans", "_comparison", "_model", "sklearn"),
]


def imports(layer):
    """The modules that a layer imports at run time; the package's own start with a dot."""
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]:
        depth = len(path.relative_to(PACKAGE).parts)
        for statement in ast.parse(path.read_text("utf-8")).body:
            if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
                continue
            for node in ast.walk(statement):
                if isinstance(node, ast.Import):
                    yield from (alias.name.split(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                    names = [node.module] if node.module else [a.name for a in node.names]
                    yield from ("." * bool(node.level) + name.split(".")[0] for name in names)


def test_every_module_has_a_layer():
    modules = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in modules} == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    own = {name[1:] for name in imports(layer) if name.startswith(".")}
    assert own <= set(LAYERS[: LAYERS.index(layer)])


@pytest.mark.parametrize("layer", ["_core", "_tuning"])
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
