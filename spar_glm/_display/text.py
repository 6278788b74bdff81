"""Names come from users and may hold anything; each format must show them and not obey them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import takewhile
from numbers import Integral
from typing import Any

_GAP = "..."
_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling in Persian and Indic scripts
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LATEX = {
    **{char: "\\" + char for char in "#$%&_{}"},
    # After the \\ that ends a row, these would be read as its options.
    **{char: "{" + char + "}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
}


class Number(str):
    """A figure as it is shown, which remembers its `value` for the exports that keep all digits."""

    value: float


def number(value: Any, style: str = ".4g") -> Number:
    """A figure in a format of `format`; an unknown one is ``n/a``."""
    whole = isinstance(value, Integral)
    value = int(value) if whole else float(value) + 0.0  # adding 0 turns -0 into 0
    if not whole and math.isnan(value):
        shown = Number("n/a")
    else:  # "#" keeps trailing zeros, but also a bare point, and pads an exact 0
        shown = Number(format(value, style if value else style.lstrip("#")).rstrip("."))
    shown.value = value
    return shown


def is_decimal(text: str) -> bool:
    """Whether the text is one number and nothing else."""
    return _DECIMAL.fullmatch(text) is not None


def printable(name: Any) -> str:
    """A name on one line, with control characters spelt as Python does."""
    text = str(name)
    if text.isprintable():
        return text
    return "".join(
        char
        if char.isprintable() or char in _JOINERS or unicodedata.category(char) == "Zs"
        else char.encode("unicode_escape").decode()
        for char in text
    )


def width(text: str) -> int:
    """The columns that a terminal needs: two for a wide character, none for a combining one."""
    if text.isascii():
        return len(text)
    spacing = (char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in spacing)


def pad(text: str, columns: int, left: bool = False) -> str:
    """The text at the right, or the left, of so many columns."""
    space = " " * (columns - width(text))
    return text + space if left else space + text


def _head(text: str, columns: int) -> str:
    used = 0
    for end, char in enumerate(text):
        used += width(char)
        if used > columns:
            return text[:end]
    return text


def shorten(text: str, columns: int) -> str:
    """The text without its middle, if it is too wide."""
    if _head(text, columns) == text:
        return text
    room = columns - len(_GAP)
    return _head(text, room - room // 2) + _GAP + _head(text[::-1], room // 2)[::-1]


def short_names(names: Iterable[Any], columns: int) -> list[str]:
    """Printable names of at most so many columns, no two of them alike."""
    whole = [printable(name) for name in names]
    first_try = [shorten(name, columns) for name in whole]
    short = first_try.copy()
    for clash in _repeated(first_try):
        at = [k for k, name in enumerate(first_try) if name == clash and name != whole[k]]
        # Show the place where they part, with a little of what leads up to it.
        letters = zip(*(whole[k] for k in at), strict=False)
        shared = len(list(takewhile(lambda same: len(set(same)) == 1, letters)))
        start = max(shared - columns // 6, 0)
        for k in at if start else ():
            opening = _head(whole[k], columns // 4) + _GAP
            rest, room = whole[k][start:], columns - width(opening)
            fits = width(rest) <= room
            short[k] = opening + (rest if fits else _head(rest, room - len(_GAP)) + _GAP)
    while clashes := _repeated(short):
        for k, name in enumerate(short):
            if name in clashes:
                mark = f" ({k + 1})"
                short[k] = shorten(whole[k], columns - len(mark)) + mark
    return short


def _repeated(names: list[str]) -> set[str]:
    return {name for name, count in Counter(names).items() if count > 1}


def wrap(text: str, columns: int, indent: str = "") -> list[str]:
    """Lines of at most so many columns, broken at spaces where there are any."""
    lines = []
    while (line := _head(text, columns)) != text:
        space = text.rfind(" ", len(indent) + 1, len(line) + 1)
        end = space if space > 0 else len(line)
        lines.append(text[:end])
        text = indent + text[end:].lstrip(" ")
    return [*lines, text]


def latex(text: str) -> str:
    """Printable text as LaTeX source, for any engine."""
    source = "".join(map(_latex_character, text))
    if isinstance(text, Number):
        return source.replace("-", "$-$")
    return re.sub(r"-(?=-)", "-{}", source)


def _latex_character(char: str) -> str:
    parts = unicodedata.normalize("NFD", char)
    # LaTeX's default fonts have the Latin accents, except for the ogonek and some cedillas.
    latin = char < "\u0180" and parts[0].isascii() and parts[-1] not in "\u0327\u0328"
    if latin or char in "çÇßøØæÆœŒłŁµ°±×":
        return _LATEX.get(char, char)
    # pdfLaTeX stops at a character that it has no font for, so it gets the code point.
    code = f"{ord(char):04X}"
    box = rf"\tiny\fboxsep=0.3pt\fbox{{\shortstack{{{code[:-2]}\\[-2pt]{code[-2:]}}}}}"
    return rf"\ifdefined\Umathcode{{{char}}}\else{{{box}}}\fi{{}}"


def csv_field(cell: Any) -> str:
    """A figure with all its digits, or quoted text that no spreadsheet will evaluate."""
    if isinstance(cell, Number):
        return "" if cell.value != cell.value else repr(cell.value)
    text = printable(cell)
    opening = unicodedata.normalize("NFKC", text).lstrip()
    if opening.startswith(("=", "+", "-", "@")) and not is_decimal(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if text else ""
