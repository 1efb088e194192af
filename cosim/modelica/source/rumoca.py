"""The one place that calls rumoca, whose interface is still moving."""

import json
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Node: TypeAlias = dict[str, Any]
"""A piece of rumoca's flat model. Most have one key, their kind: {"Binary": {"op": "Add", "lhs": ..., "rhs": ...}}."""


DELAY = "delay() is not supported. Approximate it by a chain of first-order lags."
CLOCKED = "clocked equations are not supported. Use when sample(0, period) and pre()."
_SYNTAX_HINTS = {
    r"[-+*/^] ?-": "A negative operand needs brackets, as in a*(-b).",
    r"\* ?\*": "A power is written a^b.",
    r"! ?=|& ?&|\| ?\|": 'Modelica writes "<>", "and" and "or".',
    r":=": 'Equations take "=", and algorithms ":=".',
    r"": "Is a semicolon missing?",
}
_LOCK = threading.Lock()


class Rejected(Exception):
    """rumoca's own words for why it cannot flatten a model."""

    def __init__(self, message: str, stage: str = "") -> None:
        super().__init__(message)
        self.stage = stage or (found[1] if (found := re.match(r"(\w+) failed: ", message)) else "resolve")
        self.cause = re.sub(
            r"^(\w+ failed: )?.*?( failed in \w+| could not be compiled): ", "", message.partition("\n")[0]
        )

    @property
    def after_checks(self) -> bool:
        """Whether the model has passed the checks of names and types, so that the fault may be rumoca's."""
        return self.stage in ("flatten", "todae", "panic")


def flatten(text: str, model: str, revise: Callable[[Node], Any] = lambda node: node) -> Node:
    """The flat form of `model`. Each of its pieces passes through `revise`, the inner ones first."""
    import rumoca

    try:
        with _contained():
            flat = rumoca.Session().loads(text, model=model).to_json("flat", pretty=False)
    except rumoca.RumocaError as error:
        raise Rejected(str(error)) from None
    except BaseException as error:
        # A panic in Rust arrives as a BaseException of a type that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise Rejected(str(error), "panic") from None
    # Spans make up most of a flat model, and their first byte is all that we need.
    return json.loads(flat, object_hook=lambda node: node["start"] if _is_span(node) else revise(node))


@contextmanager
def _contained() -> Iterator[None]:
    """Keep rumoca from reading all of MODELICAPATH, though the text holds what it needs, and from printing a panic."""
    with _LOCK, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        path, stderr = os.environ.pop("MODELICAPATH", None), os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
            if path is not None:
                os.environ["MODELICAPATH"] = path


def _is_span(node: Node) -> bool:
    return type(node.get("source")) is int and "start" in node


def variability(variable: Node) -> str:
    """Parameter, Constant, Discrete or Empty."""
    return kind_of(variable["variability"])


def is_parameter(variable: Node) -> bool:
    return variability(variable) in ("Parameter", "Constant")


def references(node: object, *, sizes: bool = True) -> set[str]:
    """The names that a piece of the flat model reads, with or without those of which it reads only the `sizes`."""
    if isinstance(node, dict) and "VarRef" in node:
        return {node["VarRef"]["name"]["name"], *references(node["VarRef"]["subscripts"])}
    if isinstance(node, dict) and node.get("function") == "Size" and not sizes:
        return set()
    parts = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return set().union(*(references(part, sizes=sizes) for part in parts))


def kind_of(node: Node | str) -> str:
    return node if isinstance(node, str) else next(iter(node))


def syntax_error(text: str) -> tuple[int, str] | None:
    """The line and the cause of the first syntax error in `text`."""
    import rumoca

    for diagnostic in rumoca.validate_source(text):
        if diagnostic.level != "error" or not (found := re.search(r"× ([^╭]*)", diagnostic.message)):
            continue
        place = re.search(r"\[[^\]\n]*:(\d+):\d+\]", diagnostic.message)
        line = int(place[1]) if place else diagnostic.line or 1
        cause = " ".join(found[1].replace("│", " ").partition("help:")[0].split()).removeprefix("parse error: ")
        if not (token := re.match(r"unexpected `(.*)`", cause)):
            # These lines are counted in `text`, which need not be the user's file.
            return line, re.sub(r" (at line \d+|\([^()]*line \d+[^()]*\))", "", cause).rstrip(".") + "."
        written = " ".join(text.split("\n")[line - 1 : line])
        hint = next((hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, written)))
        return line, f'syntax error near "{token[1]:.40}". {hint}'
    return None
