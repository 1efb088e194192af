"""The one place that calls rumoca, whose interface is still moving."""

import json
import re
from collections.abc import Callable
from typing import Any, TypeAlias

Node: TypeAlias = dict[str, Any]
"""A piece of rumoca's flat model. Most have one key, their kind: {"Binary": {"op": "Add", "lhs": ..., "rhs": ...}}."""


class Rejected(Exception):
    """rumoca's own words for why it cannot flatten a model."""


def flatten(text: str, model: str, revise: Callable[[Node], Any] = lambda node: node) -> Node:
    """The flat form of `model`. Each of its pieces passes through `revise`, the inner ones first."""
    import rumoca

    try:
        flat = rumoca.Session().loads(text, model=model).to_json("flat", pretty=False)
    except BaseException as error:
        # A panic in Rust arrives as a BaseException of a type that cannot be imported.
        if isinstance(error, rumoca.RumocaError) or type(error).__name__ == "PanicException":
            raise Rejected(str(error)) from None
        raise
    # Spans make up most of a flat model, and their first byte is all that we need.
    return json.loads(flat, object_hook=lambda node: node["start"] if _is_span(node) else revise(node))


def _is_span(node: Node) -> bool:
    return type(node.get("source")) is int and "start" in node


def variability(variable: Node) -> str:
    """Parameter, Constant, Discrete or Empty."""
    return kind_of(variable["variability"])


def kind_of(node: Node | str) -> str:
    return node if isinstance(node, str) else next(iter(node))


def syntax_error(text: str) -> tuple[int, str] | None:
    """The line and the cause of the first syntax error in `text`."""
    import rumoca

    for diagnostic in rumoca.validate_source(text):
        if diagnostic.level == "error" and (cause := re.search(r"× (.*)", diagnostic.message)):
            place = re.search(r"\[[^\]\n]*:(\d+):\d+\]", diagnostic.message)
            hint = re.search(r"help: (.*)", diagnostic.message, re.DOTALL)
            advice = f" ({' '.join(hint[1].split())})" if hint else ""
            return int(place[1]) if place else diagnostic.line or 1, f"syntax error: {cause[1]}{advice}."
    return None
