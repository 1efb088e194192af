"""The one place that calls rumoca, whose interface is still moving."""

import json
import re
from typing import Any, TypeAlias

Node: TypeAlias = dict[str, Any]
"""A piece of rumoca's flat model. Most have one key, their kind: {"Binary": {"op": "Add", "lhs": ..., "rhs": ...}}."""


class Rejected(Exception):
    """rumoca's own words for why it cannot flatten a model."""


def flatten(text: str, model: str) -> tuple[Node, set[str]]:
    """The flat form of `model`, and the parameters whose values rumoca says it has used up."""
    import rumoca

    try:
        result = rumoca.Session().loads(text, model=model)
        structural = {parameter.name for parameter in result.parameters if parameter.kind == "structural"}
        return json.loads(result.to_json("flat", pretty=False), object_hook=_lean), structural
    except BaseException as error:
        # A panic in Rust arrives as a BaseException of a type that cannot be imported.
        if isinstance(error, rumoca.RumocaError) or type(error).__name__ == "PanicException":
            raise Rejected(str(error)) from None
        raise


def _lean(node: Node) -> Any:
    """Keep only the first byte of each span: spans make up most of a flat model."""
    return node["start"] if "source" in node else node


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
