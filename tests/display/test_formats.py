import csv
import io
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spar_glm import compare
from spar_glm._display.text import csv_field, latex, number, short_names, width, wrap
from tests.display.helpers import AWKWARD, named_model

RESPONSE = "@<b>y_1</b>"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.titles = set(), [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.titles += [value for name, value in attrs if name == "title"]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module", params=["results", "comparison"])
def summary(request):
    model = named_model(AWKWARD, RESPONSE)
    if request.param == "results":
        return model.fit(rng=0, threshold=0).summary()
    comparison = compare(dict.fromkeys(AWKWARD, model), cv=2, repeats=1, n_models=2, rng=0)
    comparison.table["note"] = "<img src=x> 100% of $\n=1+1"
    return comparison.summary()


def test_text_keeps_its_columns(summary):
    def columns(line):
        return len(line) + sum(unicodedata.east_asian_width(char) == "W" for char in line)

    lines = summary.as_text().split("\n")
    assert all(line.isprintable() and columns(line) <= 80 for line in lines)
    rows = summary.tables[1].as_text().split("\n")
    assert {columns(row) for row in rows} == {80}
    assert [sum(word in row for row in rows) for word in ("LEFT", "RIGHT")] == [1, 1]


def test_html_holds_names_as_text(summary):
    page = Page(summary.as_html())
    assert page.tags - {"br"} == {"table", "caption", "tr", "th", "td", "p"}
    assert {RESPONSE, *AWKWARD[:5], r"two\nlines\x1b[31m\x00"} <= set(page.texts)
    assert set(page.titles) == {AWKWARD[7], *AWKWARD[-2:]}


def test_csv_keeps_names_whole_and_inert(summary):
    source = summary.as_csv()
    rows = list(csv.reader(io.StringIO(source), quoting=csv.QUOTE_NONNUMERIC))
    assert len(rows) == source.count("\n")
    texts = {cell for row in rows for cell in row if isinstance(cell, str)}
    assert {"'=SUM(A1)", "'" + RESPONSE, AWKWARD[0], *AWKWARD[2:5], *AWKWARD[6:]} <= texts
    assert not any(text.startswith(("=", "+", "-", "@")) for text in texts)


def test_latex_is_escaped_once(summary):
    source = summary.as_latex()
    assert r"a\_b \& 50\% \#1 \textasciitilde{}\textasciicircum{}\textbar{} &" in source
    assert r"\$\textbackslash{}broken\{x\$ &" in source
    assert "{[}1{]} -{}-x &" in source
    assert r"@\textless{}b\textgreater{}y\_1" in source


def test_latex_escapes_figures_too():
    assert latex(number(-0.125, ".1%")) == r"$-$12.5\%"
    blend = named_model(AWKWARD, RESPONSE).fit_adaptive(cv=2, rng=0)
    source = blend.summary(candidates=True).as_latex()
    assert source.count("%") == source.count(r"\%") > 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(summary, tmp_path):
    characters = " ".join(latex(c) for c in map(chr, range(32, 0x250)) if c.isprintable())
    (tmp_path / "report.tex").write_text(
        "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
        f"{summary.as_latex()}\n{characters}\n\\end{{document}}\n",
        encoding="utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]


@pytest.mark.parametrize(
    ("cell", "field"),
    [
        ("-1.5", '"-1.5"'),
        ("-1+A1", '"\'-1+A1"'),
        (" =A1", '"\' =A1"'),
        ("＝A1", '"\'＝A1"'),
        ("\t=A1", r'"\t=A1"'),
        (number(-1 / 3), "-0.3333333333333333"),
        (number(12345, ","), "12345"),
    ],
)
def test_csv_fields(cell, field):
    assert csv_field(cell) == field


@given(st.lists(st.text("ab語\n (1)", max_size=4), max_size=12), st.integers(0, 30))
def test_short_names_fit_and_differ(middles, padding):
    short = short_names(["x" * padding + middle + "y" * padding for middle in middles], 16)
    assert len(set(short)) == len(middles)
    assert all(width(name) <= 16 and name.isprintable() for name in short)


@given(st.text("ab語 ", max_size=60))
def test_wrapping_loses_nothing(text):
    lines = wrap(text, 10, "  ")
    assert max(map(width, lines)) <= 10
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
