"""Read the TOML files that users write, and the `KEY=VALUE` overrides of them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from cosim.errors import InputError
from cosim.text import read_text

Document: TypeAlias = dict[str, Any]

MAX_BYTES = 5_000_000
MAX_DEPTH = 32

_SEGMENT = re.compile(r'"([^"]*)"|((?:[^."\[(]|\[[^\]]*\]|\([^)]*\))+)')
_PATH = re.compile(rf"(?:{_SEGMENT.pattern})(?:\.(?:{_SEGMENT.pattern}))*")
# What word processors and web pages put in place of a space or a minus sign, and what they add unseen.
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None})
_HINTS = (
    (r"[“”‘’„]", 'Use straight quotes: "text".'),
    (r'"[^"]*\\', "In a path, use / or put it in 'single quotes'."),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point: 1.5."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "A number needs a digit on both sides of the point: 0.5, 2.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[-+]?[\d.]+\s+[^\s#,}\]]", 'Put a number and its unit in quotes: "130 bar".'),
    (r"\w\[\d+(,\s*\d+)*\][\w.]*\s*[=\]]", 'Put a name with brackets in quotes: "T[1]".'),
    (r"=\s*[A-Za-z]", 'Put text in quotes: "text".'),
)


def read_toml(path: Path) -> Document:
    text = read_text(path, MAX_BYTES).translate(_LOOKALIKES)
    try:
        document = tomllib.loads(text)
        _check_depth(document, 0)
    except RecursionError:
        raise InputError(f"is nested more than {MAX_DEPTH} levels deep.", file=str(path)) from None
    except ValueError as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if not place:
            raise InputError(f"is not valid TOML: {error}.", file=str(path)) from None
        line = text.split("\n")[int(place[1]) - 1].strip()
        hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:200])), "")
        cause = f"is not valid TOML: {str(error)[: place.start()]}, in `{line:.80}`.{hint}"
        raise InputError(cause, file=f"{path}:{place[1]}") from None
    return document


def _check_depth(value: object, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise RecursionError
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_depth(item, depth + 1)


def parse_value(text: str) -> Any:
    """A TOML value. What is none is taken as text, because the shell removes the quotes from `type="nmpc"`."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
        _check_depth(value, 0)
    except (ValueError, RecursionError):
        if text.lstrip().startswith(("[", "{", '"')):
            raise InputError(f"`{text:.80}` is not a TOML value. Check its brackets, quotes and nesting.") from None
        return float(text) if re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", text) else text.strip()
    return value


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f'expected KEY=VALUE, not "{text:.80}".', flag)
    return key.strip(), value


def parse_assignments(texts: Iterable[str], flag: str = "--set") -> dict[str, Any]:
    pairs = (split_assignment(text, flag) for text in texts)
    return {key: parse_value(value) for key, value in pairs}


def overridden(document: Document, overrides: Mapping[str, Any]) -> Document:
    """`document` with the value at each dotted path replaced. A path may run through names that hold dots."""
    for path, value in overrides.items():
        if len(path) > 1000 or not _PATH.fullmatch(path):
            raise InputError("is not a dotted path such as controller.horizon.", f"{path:.80}")
        segments = [quoted or bare.strip() for quoted, bare in _SEGMENT.findall(path)]
        if len(segments) > MAX_DEPTH:
            raise InputError(f"is nested more than {MAX_DEPTH} levels deep.", f"{path:.80}")
        document = _with_value(document, segments, value)
    return document


def _with_value(table: object, segments: list[str], value: Any) -> Any:
    if not segments:
        return value
    entries = table if isinstance(table, dict) else {}
    length = next((n for n in range(len(segments), 1, -1) if ".".join(segments[:n]) in entries), 1)
    key = ".".join(segments[:length])
    return entries | {key: _with_value(entries.get(key), segments[length:], value)}


def merged(base: Document, changes: Document) -> Document:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def array_elements(values: Mapping[str, Any]) -> dict[str, Any]:
    """A list sets the elements of an array: `A = [[1, 2]]` is `A[1,1] = 1` and `A[1,2] = 2`."""

    def elements(name: str, value: Any, index: tuple[int, ...]) -> list[tuple[str, Any]]:
        if not isinstance(value, list | tuple):
            return [(f"{name}[{','.join(map(str, index))}]" if index else name, value)]
        return [element for i, item in enumerate(value, 1) for element in elements(name, item, (*index, i))]

    return dict(element for name, value in values.items() for element in elements(name, value, ()))
