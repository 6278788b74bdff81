"""Every example runs, every link leads somewhere, and the manual lists every public name."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import spar_glm

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```(?:\s*```text\n(?P<shown>.*?)```)?", re.DOTALL | re.MULTILINE
)
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text("utf-8"))]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, request, capsys):
    """The blocks run in order, and a text block right after one is what it prints."""
    text, names = page.read_text("utf-8"), {"__name__": "example"}
    if any("datasets.load_" in code for code, _ in BLOCK.findall(text)):
        request.getfixturevalue("paper_data")

    def run(block):
        exec(compile(block["code"], page.name, "exec"), names)
        printed = capsys.readouterr().out
        if block["shown"] is None or printed.split() == block["shown"].split():
            return block[0]
        lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
        return f"```python\n{block['code']}```\n\n```text\n{lines}```"

    current = BLOCK.sub(run, text)
    if os.environ.get("UPDATE_DOCS") and current != text:
        page.write_text(current, "utf-8")
    assert current == text, "UPDATE_DOCS=1 rewrites the output; then check the prose around it."


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda s: s.name)
def test_script(script, request, monkeypatch):
    """The scripts run, on every twentieth predictor of the real data."""
    if "datasets.load_" in script.read_text("utf-8"):
        request.getfixturevalue("paper_data")
        for name, kept in ("load_ftir", "duration"), ("load_darwin", "class"):
            data = getattr(spar_glm.datasets, name)()
            data = data[data.columns[::20].union([kept], sort=False)]
            monkeypatch.setattr(spar_glm.datasets, name, data.copy)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(spar_glm.__path__, "spar_glm.")]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def test_links():
    """Sphinx checks most of them, but not the README's."""
    links = [
        (page.parent / path if path else page, anchor)
        for page in MANUAL
        for path, anchor in re.findall(r"\]\(([^:#)]*)#?([^:)]*)\)", prose(page))
    ]
    assert {target for target, _ in links} >= set(MANUAL[1:]) - {ROOT / "docs/index.md"}
    for target, anchor in links:
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target


def public_names(title):
    if title.startswith("spar_glm"):
        return set(importlib.import_module(title).__all__)
    kind = getattr(spar_glm, title)
    attributes = inspect.getdoc(kind).partition("Attributes\n----------\n")[2]
    documented = re.findall(r"\w+", " ".join(re.findall(r"^(\w.*?) : ", attributes, re.MULTILINE)))
    return {name for name in [*dir(kind), *documented] if not name.startswith("_")}


def test_the_summary_of_the_api_lists_every_public_name_and_no_other():
    main, _, others = prose(ROOT / "docs/api_summary.md").partition("## Other objects")
    listed = {
        title: " ".join(re.findall(r"^\|(.*?)\|", text, re.MULTILINE))
        for title, text in re.findall(r"^## `(.+?)`$(.*?)(?=^## |\Z)", main, re.DOTALL | re.M)
    }
    listed |= dict(re.findall(r"^\| `(.+?)` \|(.*)\|", others, re.MULTILINE))
    assert {"spar_glm", "SPARGLM", "SPARResults", "Stability", "spar_glm.metrics"} <= set(listed)
    for title, names in listed.items():
        assert set(re.findall(r"`(\w+)`", names)) == public_names(title), title
