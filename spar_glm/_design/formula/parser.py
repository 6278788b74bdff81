"""Read a formula whose terms may number in the hundreds of thousands.

The operators, their precedence and their meaning are patsy's. Its parser has no dot and no
backticks, and recurses once for each term, so this one works on arrays of term numbers instead:
a term that is one column has that column's position, which makes the dot a plain ``arange``.
All other terms, and all factors that are not columns, are numbered -1, -2, ...
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, product
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._support import name_some, quote, warn
from ..frames.table import Table
from .expressions import QUOTED, Binding, Expression, bind

_TOKEN = re.compile(rf"""{QUOTED}|[^-+*/:~,()\[\]{{}}`"']+|.""", re.DOTALL)
_OPERATOR = re.compile(r"\s*(\*\*|[-+*/:~()]|)")
_NAME = r"""(?![01.]\s*[-+])[\w.]+|`[^`]*`|Q\("[^"\\]*"\)|Q\('[^'\\]*'\)"""
_SUMMAND = re.compile(rf"\s*({_NAME})\s*\+")
_SUMMANDS = re.compile(rf"(?:\s*(?:{_NAME})\s*\+){{8,}}")
_KEYWORD = re.compile(r"(?:(\w+)\s*=(?!=))?\s*(.*)", re.DOTALL)
_SUPPORTED = ("type", "right"), ("type", "counting")
_MOST_INTERACTIONS = 500_000
_DEEPEST_NESTING = 50


class TermIndex:
    """Numbers the terms and factors of the formulas that are read against one table."""

    def __init__(self, table: Table, scope: Mapping[str, Any]) -> None:
        self.table, self.scope = table, scope
        self.named: set[int] = set()  # terms written on their own, not reached by the dot
        self._bindings: list[Binding] = []
        self._terms: list[tuple[int, ...]] = []
        self._numbers: dict[Any, int] = {}

    def factors(self, term: int) -> tuple[int, ...]:
        """Give the factors of a term."""
        return (term,) if term >= 0 else self._terms[~term]

    def binding(self, factor: int) -> Binding:
        """Say where a factor's values come from."""
        if factor < 0:
            return self._bindings[~factor]
        return Binding(self.table.labels[factor], (factor,))

    def inputs(self, terms: Iterable[int]) -> list[int]:
        """List the columns that these terms read."""
        return [j for term in terms for f in self.factors(term) for j in self.binding(f).inputs]

    def term(self, factors: tuple[int, ...]) -> int:
        """Give the number of the product of these factors."""
        factors = tuple(dict.fromkeys(factors))
        if len(factors) == 1 and factors[0] >= 0:
            return factors[0]
        return self._number(frozenset(factors), factors, self._terms)

    def factor(self, text: str, role: str) -> int:
        """Give the number of a factor, from its text."""
        position = None if re.search(r"[(\[`]", text) else self.table.find(text)
        if position is None:
            _refuse_bar(text, 0, role)
            binding = bind(text, self.table, self.scope, role)
            if binding.expression is not None:
                key = binding.expression.code, *binding.expression.names.values(), binding.inputs
                return self._number(key, binding, self._bindings)
            position = binding.inputs[0]
        return position

    def always(self, name: str, factor: int) -> int:
        """Give the number of a factor that is True in every row, and reads what another does."""
        inputs = self.binding(factor).inputs
        code = " | ".join([*(f"_x{i}.isna()" for i in range(len(inputs))), "True"])
        binding = Binding(name, inputs, Expression(code, {}, {}))
        return self._number((code, inputs), binding, self._bindings)

    def _number(self, key: Any, item: Any, items: list[Any]) -> int:
        if key not in self._numbers:
            self._numbers[key] = ~len(items)
            items.append(item)
        return self._numbers[key]

    def name(self, term: int) -> str:
        """Name a term in a message."""
        return ":".join(str(self.binding(factor).name) for factor in self.factors(term))


class Parser:
    """Reads one formula from left to right."""

    def __init__(self, text: str, terms: TermIndex, role: str) -> None:
        self._text, self._terms, self._role = text, terms, role
        self._at = self._depth = 0
        self._dot: np.ndarray | None = None
        if "\0" in text:
            self._fail("contains a null character")

    def response(self) -> tuple[list[int], bool]:
        """Read up to the tilde. Give the factors of the response, and whether it is Surv()."""
        if "~" not in self._text or self._peek() == "~":
            self._fail("needs a response and a tilde, as in 'y ~ .'")
        texts: list[str] = []
        while not texts or self._accept("+"):
            texts.append(self._factor_text())
        surv = _surv_arguments(texts[0], self._terms.scope) if len(texts) == 1 else None
        if surv and surv[-1] in ("1", "1.0", "True") and self._terms.table.find(surv[-1]) is None:
            times = [self._terms.factor(text, self._role) for text in surv[:-1]]
            factors = [*times, self._terms.always(surv[-1], times[-1])]
        else:
            factors = [self._terms.factor(text, self._role) for text in surv or texts]
        if not self._accept("~"):
            self._fail("needs I() around arithmetic in the response, as in 'I(y / n) ~ .'")
        return factors, surv is not None

    def predictors(self, dot: np.ndarray | None) -> np.ndarray:
        """Read the rest, and give its terms in the order in which they were written."""
        self._dot = dot
        terms = self._sum()
        if self._text[self._at :].strip():
            self._fail("has something unexpected; the operators are + - : * / and **")
        return terms

    def _fail(self, problem: str) -> NoReturn:
        rest = self._text[self._at :].strip()
        raise ValueError(f"{self._role} {problem} (at {quote(rest) if rest else 'its end'}).")

    def _peek(self) -> str:
        match = _OPERATOR.match(self._text, self._at)
        return match.group(1) if match else ""

    def _accept(self, *operators: str) -> str:
        operator = self._peek()
        if operator not in operators:
            return ""
        self._at = self._text.index(operator, self._at) + len(operator)
        return operator

    def _sum(self) -> np.ndarray:
        parts = []
        sign = self._accept("+", "-") or "+"
        while sign:
            if sign == "+" and (run := _SUMMANDS.match(self._text, self._at)):
                parts.append((sign, self._many_names(_SUMMAND.findall(run.group()))))
                self._at = run.end()
            if self._intercept(sign):
                parts.append(("+", np.empty(0, dtype=int)))
            elif sign == "-" and not parts:
                self._fail("has nothing to subtract from; to leave a column out, write '. - name'")
            else:
                parts.append((sign, terms := self._product()))
                if len(terms) == 1 and terms is not self._dot:
                    self._terms.named.add(int(terms[0]))
            sign = self._accept("+", "-")
        total = np.empty(0, dtype=int)
        for sign, group in groupby(parts, key=lambda part: part[0]):
            same = [part[1] for part in group]
            total = _union(total, *same) if sign == "+" else self._minus(total, _union(*same))
        return total

    def _minus(self, total: np.ndarray, terms: np.ndarray) -> np.ndarray:
        absent = [self._terms.name(t) for t in terms[terms < 0] if t not in total]
        if absent:
            warn(f"{self._role} subtracts {name_some(absent)}, which is not among its terms.")
        return total[~np.isin(total, terms)]

    def _many_names(self, words: list[str]) -> np.ndarray:
        labels = [w[1:-1] if w[0] == "`" else w[3:-2] if w[-1] == ")" else w for w in words]
        table = self._terms.table
        terms = np.where([label in table.refusals for label in labels], -1, table.find_all(labels))
        for i in np.flatnonzero(terms < 0):
            terms[i] = self._terms.term((self._terms.factor(words[i], self._role),))
        self._terms.named.update(terms.tolist())
        return terms

    def _intercept(self, sign: str) -> bool:
        match = re.compile(r"\s*([01])\s*(?=[-+]|\Z)").match(self._text, self._at)
        if match is None or self._depth:
            return False
        if sign + match.group(1) in ("+0", "-1"):
            self._fail(
                "removes the intercept, which is the family's to decide: delete '- 1' or '+ 0'. A "
                "column with such a name needs backticks"
            )
        self._at = match.end()
        return True

    def _product(self) -> np.ndarray:
        left = self._interaction()
        while operator := self._accept("*", "/"):
            right = self._interaction()
            if operator == "*":
                left = _union(left, right, self._cross(left, right))
            elif len(left):
                everything = tuple(f for term in left.tolist() for f in self._terms.factors(term))
                left = _union(left, self._cross(np.array([self._terms.term(everything)]), right))
            else:
                left = right
        return left

    def _interaction(self) -> np.ndarray:
        left = self._power()
        while self._accept(":"):
            left = self._cross(left, self._power())
        return left

    def _power(self) -> np.ndarray:
        terms = self._atom()
        while self._accept("**"):
            text = self._factor_text()
            if not re.fullmatch(r"[1-9][0-9]{0,8}", text):
                self._fail("needs a positive whole number after **; for arithmetic, use I()")
            base = highest = terms
            for _ in range(1, min(int(text), len(base))):
                highest = self._cross(base, highest)
                terms = _union(terms, highest)
        return terms

    def _cross(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if len(left) * len(right) > _MOST_INTERACTIONS:
            self._fail(
                f"asks for {len(left) * len(right):,} interactions, and the limit is "
                f"{_MOST_INTERACTIONS:,}: choose fewer, or compute them and use from_arrays"
            )
        factors, pairs = self._terms.factors, product(left.tolist(), right.tolist())
        crossed = [self._terms.term(factors(a) + factors(b)) for a, b in pairs]
        return _union(np.array(crossed, dtype=int))

    def _atom(self) -> np.ndarray:
        if self._accept("("):
            _refuse_bar(self._text, self._at, self._role)
            self._depth += 1
            if self._depth > _DEEPEST_NESTING:
                self._fail("nests its parentheses too deeply")
            terms = self._sum()
            if not self._accept(")"):
                self._fail("needs an operator or a closing parenthesis")
            self._depth -= 1
            return terms
        text = self._factor_text()
        if text in ("0", "1"):
            self._fail(f"has {text} inside a term; a column with that name needs backticks")
        if text != ".":
            return np.array([self._terms.term((self._terms.factor(text, self._role),))])
        if self._dot is None:
            self._fail("cannot use the dot; name its columns")
        return self._dot

    def _factor_text(self) -> str:
        """Read up to the next operator that is outside all brackets and quotes."""
        start, depth = self._at, 0
        if self._peek():
            self._fail("needs a term before an operator")
        for token, end, after in _tokens(self._text, start):
            if after < 0 or (after == 0 and token in tuple("-+*/:~")):
                break
            if token in tuple("`\"'"):
                self._fail("has a quote or backtick that is never closed")
            self._at, depth = end, after
        text = self._text[start : self._at].strip()
        if depth or not text:
            self._fail("has a bracket that is never closed" if depth else "needs another term")
        return text


def _tokens(text: str, start: int = 0) -> Iterator[tuple[str, int, int]]:
    """Each token, its end, and the number of brackets that are open after it."""
    depth = 0
    for match in _TOKEN.finditer(text, start):
        depth += (match[0] in tuple("([{")) - (match[0] in tuple(")]}"))
        yield match[0], match.end(), depth


def _surv_arguments(text: str, scope: Mapping[str, Any]) -> list[str] | None:
    """Give the code of the times and of the event; None for other text, or the user's own Surv."""
    call, own = re.fullmatch(r"(?s)Surv\s*\((.*)\)", text), scope.get("Surv")
    # scikit-survival's Surv is a namespace, which cannot be called in this way.
    if not call or (callable(own) and not str(getattr(own, "__module__", "")).startswith("sksurv")):
        return None
    arguments = [""]
    for token, _, depth in _tokens(call[1]):
        if depth < 0:  # as in Surv(a, b).f()
            return None
        if token == "," and not depth:
            arguments.append("")
        else:
            arguments[-1] += token
    pairs = [_KEYWORD.findall(argument.strip())[0] for argument in arguments]
    pairs = [(k, code) for k, code in pairs if code and (k, code[1:-1]) not in _SUPPORTED]
    keys = ("time", "time2", "event") if len(pairs) == 3 else ("time", "event")
    named, unnamed = dict(pairs), [code for key, code in pairs if not key]
    found = [named.get(key) or (unnamed.pop(0) if unnamed else "") for key in keys]
    if len(pairs) != len(keys) or not all(found):
        raise ValueError(
            f"The formula has {quote(text)}. Write Surv(time, event), with an event of 1 or True, "
            "and 0 or False for a censored time. If no time is censored, write Surv(time, 1). "
            "For late entry, write Surv(entry, exit, event). There is only right censoring."
        )
    return [f"({code})" if "|" in code else code for code in found]  # not a random effect


def _refuse_bar(text: str, start: int, role: str) -> None:
    """Refuse a | between `start` and the end of its group, outside inner brackets and quotes."""
    for token, _, depth in _tokens(text, start) if "|" in text else ():
        if depth < 0:
            return
        if depth == 0 and "|" in token and token[0] not in "`\"'":
            raise ValueError(
                f"{role} has a | that looks like a random effect, which SPAR does not have. Leave "
                "the term out, and pass the factor as groups= to the model, which "
                "keeps its rows together in the folds. "
                'For "or", write I(a | b); a column with | in its name needs backticks.'
            )


def _union(*parts: np.ndarray) -> np.ndarray:
    """Join term numbers, keeping the first of each."""
    terms = np.concatenate(parts)
    return terms if (terms[1:] > terms[:-1]).all() else pd.unique(terms)
