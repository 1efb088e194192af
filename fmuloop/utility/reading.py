"""Make a plant from a file or a mapping. The keys of each table are the fields of the dataclass that it describes."""

import dataclasses
import functools
import re
import typing
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from cosim.errors import InputError, RunError, suggestion, within
from cosim.tables import read_table
from cosim.units import Value, magnitude
from fmuloop.bundles import SCENARIOS
from fmuloop.scenario.section import Section, keywords
from fmuloop.scenario.source import Source, read_source
from steam_utility.combustion import Fuel
from steam_utility.errors import NoSolution, PlantError, UnknownName
from steam_utility.nodes import Condenser, Header, Tank
from steam_utility.partload import Curve, fit_curve
from steam_utility.plant import Plant, Prices, Setting, Site
from steam_utility.quantities import Measure, measures
from steam_utility.units import TYPES, Unit

_PLANTS = SCENARIOS / "utility"
_SINGLE: dict[str, type] = {"prices": Prices, "site": Site}
_NAMED: dict[str, type] = {"headers": Header, "tanks": Tank, "condensers": Condenser, "fuels": Fuel, "start": Setting}

_EXTRA = ("cea", "pyscipopt", "seuif97")
_CURRENCY = re.compile(r"(?:[A-Z]{0,2}\$|[€£¥]|\b[A-Z]{3})\s*(?=/)")


@dataclasses.dataclass(frozen=True, kw_only=True)
class LoadedPlant(Plant):
    name: str
    label: str  # how messages name it


@contextmanager
def translated() -> Iterator[None]:
    """Turn the errors of `steam_utility` into ours."""
    try:
        yield
    except PlantError as error:
        hint = suggestion(error.name, error.known) if isinstance(error, UnknownName) else ""
        raise InputError(error.cause + hint, error.key) from error
    except NoSolution as error:
        raise RunError(str(error)) from error


def load(plant: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> LoadedPlant:
    """A TOML file, a bundled name, or a mapping with the keys of such a file. `overrides` go by dotted path."""
    if missing := [name for name in _EXTRA if not find_spec(name)]:
        raise RunError(f'steam utility systems need {", ".join(missing)}. Run: pip install "fmuloop[utility]"')
    if isinstance(plant, Mapping):
        return _build(Source("plant", "", dict(plant)).changed(overrides or {}))
    return _build(read_source(plant, overrides, _PLANTS))


def _build(source: Source) -> LoadedPlant:
    tables = [*_SINGLE, *_NAMED, "units"]
    with within(file=source.label), translated():
        if unknown := next((key for key in source.document if key not in tables), None):
            raise InputError(f"unknown key.{suggestion(unknown, tables)}", unknown)
        parts: dict[str, Any] = {}
        for key in tables:
            with within(key):
                table = source.document.get(key, {})
                parts[key] = _describe(_SINGLE[key], table) if key in _SINGLE else describe_each(_NAMED.get(key), table)
        return LoadedPlant(name=source.name, label=source.label, **parts)


def describe_each(kind: type | None, tables: object) -> dict[str, Any]:
    """An object of `kind` for each entry of `tables`. With no `kind` they are units, which name their types."""
    if not isinstance(tables, Mapping):
        raise InputError("expected a table with an entry for each name.")
    described = {}
    for name, table in tables.items():
        with within(name):
            described[name] = _describe(kind, table) if kind else _unit(table)
    return described


def _describe(kind: type, table: object, **ready: Any) -> Any:
    """The dataclass `kind` from `table`, with its numbers converted."""
    arguments = _section(kind).read(table)
    for key, measure in measures(kind).items():
        if key in arguments:
            with within(key):
                arguments[key] = _converted(arguments[key], measure)
    with translated():
        return kind(**arguments | ready)


def quantity(value: Value, measure: Measure) -> float:
    """`value` in the unit of `measure`. Money is in one currency throughout, whatever its symbol."""
    if isinstance(value, str):
        value = _CURRENCY.sub(" 1", value)
    return magnitude(value, _CURRENCY.sub("1", measure.unit), difference=measure.difference)


def _converted(value: Any, measure: Measure) -> Any:
    if isinstance(value, Mapping):
        return {key: quantity(item, measure) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [quantity(item, measure) for item in value]
    return None if value is None else quantity(value, measure)


@functools.cache
def _section(kind: type) -> Section:
    hints = typing.get_type_hints(kind)
    required = {x.name for x in dataclasses.fields(kind) if x.default is x.default_factory}
    return Section(
        {x.name: (_as_written(hints[x.name]), ... if x.name in required else None) for x in dataclasses.fields(kind)}
    )


def _as_written(hint: Any) -> Any:
    """`hint` as a file may spell it: a number may be text with a unit, and a curve is read on its own."""
    if hint is float or hint is Curve:
        return Value if hint is float else dict[str, Any]
    origin, arguments = typing.get_origin(hint), tuple(map(_as_written, typing.get_args(hint)))
    if origin in (Mapping, Sequence):
        return origin[arguments]
    return hint if origin in (None, Literal) else functools.reduce(lambda union, x: union | x, arguments)


def _unit(table: object) -> Unit:
    if not isinstance(table, Mapping):
        raise InputError('expected a table, such as { type = "boiler", ... }.')
    keys = dict(table)
    if not isinstance(word := keys.pop("type", None), str) or word not in TYPES:
        cause = "is needed, but missing." if word is None else f'there is no type of unit "{word}".'
        raise InputError(cause + suggestion(str(word or ""), TYPES), "type")
    kind: type = TYPES[word]
    if "curve" not in _section(kind).read(keys):
        return _describe(kind, keys)
    with within("curve"):
        curve = _curve(keys["curve"], measures(kind)[f"max_{TYPES[word].settings[0]}"].unit)
    return _describe(kind, keys, curve=curve)


def _curve(table: Mapping[str, Any], load_unit: str) -> Curve:
    if "file" not in table:
        return _describe(Curve, table)
    return _fitted(load_unit, **Section(keywords(_fitted)).read(table))


def _fitted(
    load_unit: str,
    *,
    file: str,
    load: str,
    intake: str,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Curve:
    log = read_table(file, sheet=sheet, decimal=decimal)
    with translated():
        return fit_curve(log.column(load, load_unit), log.column(intake, "t/h"))
