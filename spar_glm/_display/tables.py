"""The statsmodels tables and summary, with renderers that can be trusted with any name.

statsmodels escapes nothing in HTML and CSV and only some of LaTeX, and pads by counting
characters. So the cells here hold whole, unescaped text, and each format shortens and escapes it
once, on the way out.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from .text import Number, csv_field, latex, pad, printable, short_names, shorten, width, wrap

WIDTH = 80
_GUTTER = 3
_HALF = (WIDTH - _GUTTER) // 2
_LEAST_NAME, _MOST_NAME, _LONGEST_FACT = 16, 48, 160

Fact = tuple[str, str]


class _Table(SimpleTable):
    """What the two layouts share."""

    def as_csv(self) -> str:
        """The table as CSV, with whole names and all digits."""
        rows = [[self.title], *self.data] if self.title else self.data
        return "\n".join(",".join(map(csv_field, row)) for row in rows)

    def _text(self, lines: list[str]) -> str:
        rule = "=" * max(WIDTH, *map(width, lines))
        title = [printable(self.title).center(len(rule))] if self.title else []
        return "\n".join(line.rstrip() for line in [*title, rule, *lines, rule])

    def _html(self, rows: list[str]) -> str:
        # The last two classes keep a notebook from reading $...$ as mathematics.
        classes = "simpletable tex2jax_ignore mathjax_ignore"
        style = "border-collapse:collapse;border-top:1px solid;margin:0 0 0.8em"
        lines = [f'<table class="{classes}" style="{style}">']
        if self.title:
            lines.append(f"<caption>{html.escape(printable(self.title))}</caption>")
        return "\n".join([*lines, *(f"<tr>{row}</tr>" for row in rows), "</table>"])

    def _latex(self, columns: str, lines: list[str], center: bool) -> str:
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *lines]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if center:
            title = [rf"\textbf{{{latex(printable(self.title))}}}\\[1ex]"] if self.title else []
            opening = r"\begin{center}\footnotesize\setlength{\tabcolsep}{4pt}"
            lines = [opening, *title, *lines, r"\end{center}"]
        return "\n".join(lines)


class Facts(_Table):
    """Labelled values in two columns. One that is too long for its column gets a whole row."""

    def __init__(
        self, title: str, left: Sequence[Fact], right: Sequence[Fact], wide: Sequence[Fact] = ()
    ) -> None:
        def fits(fact: Fact) -> bool:
            return width(printable(" ".join(fact))) < _HALF

        pairs = zip_longest(filter(fits, left), filter(fits, right), fillvalue=("", ""))
        rows = [[*first, *second] for first, second in pairs]
        single = [fact for fact in (*left, *right) if not fits(fact)] + list(wide)
        super().__init__(rows + [[*fact, "", ""] for fact in single], title=title)
        self._n_paired = len(rows)

    def _shown(self) -> tuple[list[list[str]], list[list[str]]]:
        """The rows of two facts, and those of one."""
        rows = [[_shown(cell, _LONGEST_FACT) for cell in row] for row in self.data]
        return rows[: self._n_paired], [row[:2] for row in rows[self._n_paired :]]

    def as_text(self) -> str:
        """The table as plain text."""
        paired, single = self._shown()
        lines = [
            pad(a + pad(b, _HALF - width(a)), _HALF + _GUTTER, left=True)
            + (c + pad(d, WIDTH - _HALF - _GUTTER - width(c)))
            for a, b, c, d in paired
        ]
        indent = 2 + max((width(label) for label, _ in single), default=0)
        for label, value in single:
            first, *rest = wrap(value, WIDTH - indent)
            lines += [pad(label, indent, left=True) + first, *(" " * indent + r for r in rest)]
        return self._text(lines)

    def as_html(self) -> str:
        """The table as HTML."""
        paired, single = self._shown()
        rows = [
            "".join(
                _html_cell("th", row[k], left=True) + _html_cell("td", row[k + 1]) for k in (0, 2)
            )
            for row in paired
        ]
        rows += [
            _html_cell("th", label, left=True) + _html_cell("td", value, left=True, span=3)
            for label, value in single
        ]
        return self._html(rows)

    def as_latex_tabular(self, center: bool = True) -> str:
        """The table as LaTeX, for the booktabs package."""
        paired, single = self._shown()
        lines = [
            rf"\textbf{{{latex(a)}}} & {latex(b)} & \textbf{{{latex(c)}}} & {latex(d)} \\"
            for a, b, c, d in paired
        ]
        for label, value in single:
            for k, line in enumerate(wrap(value, WIDTH * 2 // 3)):
                stub = "" if k else rf"\textbf{{{latex(label)}}}"
                lines.append(rf"{stub} & \multicolumn{{3}}{{l}}{{{latex(line)}}} \\")
        return self._latex("lrlr", lines, center)


class Figures(_Table):
    """A row of headers, then rows of a name and its figures."""

    def __init__(
        self, headers: Sequence[str], names: Sequence[Any], columns: Sequence[Sequence[str]]
    ) -> None:
        rows = [list(row) for row in zip(*columns, strict=True)]
        if rows:
            super().__init__(rows, list(headers[1:]), [str(name) for name in names])
        else:  # statsmodels would leave out the column of names
            super().__init__([list(headers)])
        self[0][0].data = headers[0]

    def _shown(self, gap: int, line: int = WIDTH) -> list[list[str]]:
        """The cells, with the names cut to what the figures and their gaps leave of a line."""
        head, *body = self.data
        rows = [[_shown(cell, _MOST_NAME) for cell in row[1:]] for row in (head, *body)]
        room = min(max(_LEAST_NAME, line - sum(size + gap for size in _widths(rows))), _MOST_NAME)
        names = [shorten(printable(head[0]), room), *short_names((row[0] for row in body), room)]
        return [[name, *row] for name, row in zip(names, rows, strict=True)]

    def as_text(self) -> str:
        """The table as plain text."""
        rows = self._shown(gap=1)
        _, *sizes = widths = _widths(rows)
        gap = min(max((WIDTH - sum(widths)) // len(sizes), 1), 5)
        first = max(widths[0], WIDTH - sum(sizes) - gap * len(sizes))
        head, *body = (
            pad(name, first, left=True)
            + "".join(pad(cell, size + gap) for cell, size in zip(cells, sizes, strict=True))
            for name, *cells in rows
        )
        return self._text([head, "-" * width(head), *body])

    def as_html(self) -> str:
        """The table as HTML. A shortened name shows in full under the pointer."""
        rows = [
            _html_cell("th", name, left=True, whole=printable(self[k][0].data))
            + "".join(_html_cell("td" if k else "th", cell) for cell in cells)
            for k, (name, *cells) in enumerate(self._shown(gap=0, line=2 * WIDTH))
        ]
        return self._html(rows)

    def as_latex_tabular(self, center: bool = True) -> str:
        """The table as LaTeX, for the booktabs package."""
        head, *body = self._shown(gap=2)
        lines = [" & ".join(rf"\textbf{{{latex(cell)}}}" for cell in head) + r" \\", r"\midrule"]
        lines += [" & ".join(map(latex, row)) + r" \\" for row in body]
        return self._latex("l" + "r" * (len(head) - 1), lines, center)


def _shown(cell: Any, columns: int) -> str:
    return cell if isinstance(cell, Number) else shorten(printable(cell), columns)


def _widths(rows: list[list[str]]) -> list[int]:
    return [max(map(width, column)) for column in zip(*rows, strict=True)]


def _html_cell(tag: str, text: str, left: bool = False, span: int = 1, whole: str = "") -> str:
    style = "text-align:" + ("left" if left else "right") + ";padding:0.15em 0.6em"
    if span > 1:
        attributes = f'colspan="{span}" style="{style};max-width:32em;overflow-wrap:anywhere"'
    else:
        attributes = f'style="{style};white-space:nowrap"'
    if whole and whole != text:
        attributes += f' title="{html.escape(whole)}"'
    return f"<{tag} {attributes}>{html.escape(text)}</{tag}>"


class Summary(summary.Summary):
    """Tables and notes, as text, HTML, LaTeX or CSV.

    Attributes
    ----------
    tables : list of statsmodels.iolib.table.SimpleTable
    extra_txt : str
        The notes, one on each line.
    """

    def __init__(
        self,
        tables: Sequence[SimpleTable],
        notes: Sequence[str],
        lead: Any = None,
        n_grave: int = 0,
    ) -> None:
        """The table `lead` and the first `n_grave` notes are shown right below the first table."""
        super().__init__()
        self.tables, self._lead, self._n_grave = list(tables), lead, n_grave
        self.add_extra_txt([f"[{k}] {printable(note)}" for k, note in enumerate(notes, 1)])

    def __repr__(self) -> str:
        return self.as_text()

    def _parts(self, table: Callable[[Any], str], notes: Callable[[list[str]], str]) -> list[str]:
        """The tables and the blocks of notes, each in some format, in the order that is shown."""
        lines = [printable(note) for note in (self.extra_txt or "").splitlines()]
        top = self.tables[:1] + [one for one in self.tables[1:] if one is self._lead]
        rest = [one for one in self.tables[1:] if one is not self._lead]
        parts = []
        for tables, own in (top, lines[: self._n_grave]), (rest, lines[self._n_grave :]):
            parts += [*map(table, tables), *([notes(own)] if own else [])]
        return parts

    def as_text(self) -> str:
        """The summary as plain text, 80 columns wide."""

        def notes(own: list[str]) -> str:
            return "\n".join(line for note in own for line in wrap(note, WIDTH, " " * 4))

        lines: list[str] = []
        for part in self._parts(lambda table: table.as_text(), notes):
            own = part.split("\n")
            lines += own[1:] if lines[-1:] == own[:1] else own  # neighbours share a rule
        return "\n".join(lines)

    def as_html(self) -> str:
        """The summary as an HTML fragment."""

        def notes(own: list[str]) -> str:
            style = "max-width:50em;font-size:90%;overflow-wrap:anywhere"
            text = "<br>\n".join(map(html.escape, own))
            return f'<p class="tex2jax_ignore mathjax_ignore" style="{style}">{text}</p>'

        return "\n".join(self._parts(lambda table: table.as_html(), notes))

    def as_latex(self) -> str:
        """The summary as a LaTeX fragment, which needs the booktabs package."""

        def notes(own: list[str]) -> str:
            lines = (rf"\noindent {latex(note)}\par" for note in own)
            return "\n".join([r"{\footnotesize\raggedright", *lines, "}"])

        return "\n".join(self._parts(lambda table: table.as_latex_tabular(), notes))

    def as_csv(self) -> str:
        """The summary as CSV with whole names and all digits; an empty line ends each table."""
        parts = self._parts(
            lambda table: table.as_csv(), lambda own: "\n".join(map(csv_field, own))
        )
        return "\n\n".join(parts) + "\n"


class ShowsSummary:
    """An outcome that displays itself as its summary."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
