"""Read R's ``Surv(time, event)`` or ``Surv(entry, exit, event)`` on the left of a formula."""

import re
from collections.abc import Mapping
from typing import Any

from ..._support import quote
from .expressions import QUOTED

_CALL = re.compile(r"Surv\s*\((.*)\)", re.DOTALL)
_TOKEN = re.compile(rf"{QUOTED}|.", re.DOTALL)
_KEYWORD = re.compile(r"(?:(\w+)\s*=(?!=))?\s*(.*)", re.DOTALL)
_SUPPORTED = ("type", "right"), ("type", "counting")


def surv_arguments(text: str, scope: Mapping[str, Any]) -> list[str] | None:
    """Give the code of the times and of the event; None for other text, or the user's own Surv."""
    call, own = _CALL.fullmatch(text), scope.get("Surv")
    # scikit-survival's Surv is a namespace, which cannot be called in this way.
    if not call or (callable(own) and not str(getattr(own, "__module__", "")).startswith("sksurv")):
        return None
    arguments, depth = [""], 0
    for token in _TOKEN.findall(call[1]):
        depth += (token in tuple("([{")) - (token in tuple(")]}"))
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
