"""Check a table of a scenario against the keyword arguments of the function or class that it describes."""

import datetime
import functools
import inspect
import json
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pydantic
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import ErrorDetails, PydanticOmit

from cosim.errors import InputError, suggestion
from fmuloop.documents import merged

Fields = dict[str, tuple[Any, Any]]  # key -> (annotation, default), with `...` for no default
Schema = dict[str, Any]

_CONFIG = pydantic.ConfigDict(extra="forbid", strict=True, arbitrary_types_allowed=True, protected_namespaces=())
_TYPE_WORDS = {
    "number": "a number",
    "integer": "a whole number",
    "string": "text in quotes",
    "boolean": "true or false",
    "array": "a list",
    "object": "a table",
}


def keywords(target: Callable[..., Any], without: Collection[str] = ()) -> Fields:
    """The keyword-only arguments of a function, or of a class's constructor."""
    hints = typing.get_type_hints(target.__init__ if isinstance(target, type) else target)  # type: ignore[misc]
    return {
        name: (hints[name], ... if parameter.default is parameter.empty else parameter.default)
        for name, parameter in inspect.signature(target).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in without
    }


class _SchemaWriter(GenerateJsonSchema):
    """Leaves out what only Python can give, such as a function, and what TOML cannot say, which is null."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        raise PydanticOmit

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


class Section:
    """The keys that one table takes."""

    def __init__(self, fields: Fields) -> None:
        self.keys = tuple(fields)
        self._model = pydantic.create_model("Section", __config__=_CONFIG, **fields)  # type: ignore[call-overload]

    @functools.cached_property
    def schema(self) -> Schema:
        return self._model.model_json_schema(schema_generator=_SchemaWriter)

    def read(self, table: object, names: Collection[str] = ()) -> dict[str, Any]:
        """The arguments that `table` gives. `names` are the variables, which tell where a dotted name ends."""
        data = self._join_names(table, self._choices(self.schema), names)
        try:
            section = self._model.model_validate_json(json.dumps(data, default=_as_plain))
        except pydantic.ValidationError as error:
            raise self._explain(data, error.errors()) from None
        return {key: getattr(section, key) for key in self.keys if key in section.model_fields_set}

    def _choices(self, node: Schema | bool) -> list[Schema]:
        """The alternatives that `node` allows."""
        if isinstance(node, bool):
            return []
        if "$ref" in node:
            return self._choices(self.schema["$defs"][node["$ref"].rpartition("/")[2]])
        return [choice for each in node["anyOf"] for choice in self._choices(each)] if "anyOf" in node else [node]

    def _inside(self, choices: list[Schema], key: str | int) -> list[Schema]:
        if isinstance(key, int):
            nodes = [c["prefixItems"][key] if key < len(c.get("prefixItems", ())) else c.get("items") for c in choices]
        else:
            nodes = [choice.get("properties", {}).get(key, choice.get("additionalProperties")) for choice in choices]
        return [choice for node in nodes if node for choice in self._choices(node)]

    def _join_names(self, value: Any, choices: list[Schema], names: Collection[str]) -> Any:
        """TOML reads `tank.level = 1` as nested tables. Where the keys are names, make it one key again."""
        if not isinstance(value, dict):
            return value
        if any(isinstance(choice.get("additionalProperties"), dict) for choice in choices):
            value = _flattened(value, [c for c in self._inside(choices, "") if c.get("type") == "object"], names)
        return {key: self._join_names(item, self._inside(choices, key), names) for key, item in value.items()}

    def _explain(self, data: Any, errors: list[ErrorDetails]) -> InputError:
        """Of the errors, one for each alternative of a union, report that which got furthest into the data."""
        error = max(errors, key=lambda e: (_is_unknown(e), len(_place(data, e)[0]), e["type"] == "missing"))
        path, value = _place(data, error)
        key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path).removeprefix(".")
        parent = functools.reduce(self._inside, path[:-1], self._choices(self.schema))
        if _is_unknown(error):
            known = [name for choice in parent for name in choice.get("properties", ())]
            return InputError(f"unknown key.{suggestion(str(path[-1]), known)}", key)
        if error["type"] == "missing" and isinstance(value, dict):
            return InputError("is needed, but missing.", f"{key}.{error['loc'][-1]}".removeprefix("."))
        if error["type"] == "value_error":
            return InputError(str(error["ctx"]["error"]), key)
        return InputError(_mismatch(value, self._inside(parent, path[-1]) if path else parent), key)


def _place(value: Any, error: ErrorDetails) -> tuple[list[str | int], Any]:
    """The path of `error` in the data, without the steps that name a union's alternative, and the value there."""
    path = []
    for step in error["loc"]:
        if step in (value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()):
            path.append(step)
            value = value[step]
    return path, value


def _is_unknown(error: ErrorDetails) -> bool:
    return error["type"] in ("extra_forbidden", "unexpected_keyword_argument")


def _mismatch(value: Any, choices: list[Schema]) -> str:
    words = [word for choice in choices for word in choice.get("enum", [choice["const"]] if "const" in choice else ())]
    plain = [choice for choice in choices if not {"enum", "const"} & choice.keys()]
    kinds = [
        f"a list of {len(choice['prefixItems'])}"
        if "prefixItems" in choice
        else _TYPE_WORDS.get(choice.get("type", ""))
        for choice in plain
    ]
    options = list(dict.fromkeys([*map(json.dumps, words), *filter(None, kinds)]))
    if not options:
        return "can be given from Python only."
    expected = options[0] if len(options) == 1 else f"{', '.join(options[:-1])} or {options[-1]}"
    hint = suggestion(value, map(str, words)) if isinstance(value, str) and words else ""
    return f"expected {expected}, not {json.dumps(value, default=str):.60}.{hint if 'Did' in hint else ''}"


def _flattened(
    table: Mapping[str, Any], entries: list[Schema], names: Collection[str], prefix: str = ""
) -> dict[str, Any]:
    """`table` by whole names. `entries` describes the tables that may stand under a name."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value and _continues(prefix + key, value, entries, names)
        flat = merged(flat, _flattened(value, entries, names, f"{prefix}{key}.") if nested else {prefix + key: value})
    return flat


def _continues(name: str, table: Mapping[str, Any], entries: list[Schema], names: Collection[str]) -> bool:
    """Whether the keys of `table` are more of `name`, and not the keys of its entry."""
    if not entries or name in names:
        return not entries
    if any(known.startswith(name + ".") for known in names):
        return True
    own = {key for entry in entries for key in entry.get("properties", ())}
    return all(isinstance(value, dict) for value in table.values()) and not (names and own & table.keys())


def _as_plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, datetime.date | datetime.time):
        raise InputError(f'{value} is a date or a time of day. Give times in seconds, or as text such as "2 h".')
    raise InputError(f"a scenario holds only numbers, text, lists and tables, not {value!r:.60}.")
