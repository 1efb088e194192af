"""Read a system of FMUs from an SSP archive (.ssp) or a System Structure Description (.ssd)."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from xml.etree.ElementTree import Element

from cosim.errors import InputError, within
from cosim.fmu.archive import inside, read_xml, unpack
from cosim.fmu.model import FmuModel
from cosim.master.model import CoupledModel
from cosim.master.wiring import Connection
from cosim.model import Experiment
from cosim.units import Value, conversion, magnitude
from cosim.variables import Kind, Role

_INTERFACES = {"CoSimulation": "co-simulation", "ModelExchange": "model-exchange"}
_MAX_DEPTH, _MAX_ELEMENTS = 20, 10_000


class _Place(NamedTuple):
    """A description file, and the unpacked archive, if any, that it must not refer out of."""

    file: Path
    archive: Path | None

    def resolve(self, uri: str) -> "_Place":
        if (parts := urlsplit(uri)).scheme not in ("", "file") or parts.netloc:
            raise InputError(f'the source "{uri}" is not a file. Put the file next to the description.')
        if not self.archive:
            return _Place(self.file.parent / unquote(parts.path), None)
        relative = self.file.parent.relative_to(self.archive) / unquote(parts.path)
        return _Place(self.archive / inside(relative.as_posix()), self.archive)


class _Setting(NamedTuple):
    """A value from a parameter set."""

    value: Value
    unit: str = ""


def read_system(path: Path) -> CoupledModel:
    """Nested systems are flattened: the FMU `c` of the subsystem `s` is the unit `s.c`."""
    with within(file=path):
        place, root = _open(_Place(path, None))
        reader = _Reader()
        reader.add_system(_child(root, "System"), "", place, depth=0)
        default = root.find("{*}DefaultExperiment")
        experiment = None
        if default is not None and "stopTime" in default.attrib:
            experiment = Experiment(_number(default, "startTime", 0.0), _number(default, "stopTime", 0.0))
        name = root.get("name") or path.stem
        return CoupledModel(reader.parameterised(), reader.connections(), name, experiment, reader.interfaces)


def _open(place: _Place) -> tuple[_Place, Element]:
    if place.file.suffix.lower() == ".ssp":
        folder = unpack(place.file)
        place = _Place(folder / "SystemStructure.ssd", folder)
    return place, read_xml(place.file)


class _Reader:
    """Connectors are known by their full dotted names."""

    def __init__(self) -> None:
        self.units: dict[str, FmuModel] = {}
        self.interfaces: dict[str, str] = {}
        self._feeds: dict[str, Connection] = {}  # by the connector that is fed
        self._settings: dict[str, _Setting] = {}
        self._count = 0

    def add_system(self, system: Element, prefix: str, place: _Place, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise InputError(f"systems are nested more than {_MAX_DEPTH} deep. Does a file include itself?")
        elements = {_text(element, "name"): element for element in system.iterfind("{*}Elements/*")}
        for name, element in elements.items():
            self._count += 1
            if self._count > _MAX_ELEMENTS:
                raise InputError(f"the system has more than the limit of {_MAX_ELEMENTS:,} elements.")
            if _tag(element) == "System":
                self.add_system(element, f"{prefix}{name}.", place, depth + 1)
            elif _tag(element) == "Component":
                self._add_component(element, prefix + name, place, depth)
        for connection in system.iterfind("{*}Connections/{*}Connection"):
            self._add_connection(connection, {"": system, **elements}, prefix)
        self._bind(system, prefix, place, place)  # last, because an outer binding overrules an inner one

    def parameterised(self) -> dict[str, FmuModel]:
        """The units with their bound values. As the standard says, a value that names no variable is ignored."""
        units = {}
        for key, model in self.units.items():
            given: dict[str, dict[str, Value]] = {"parameters": {}, "start": {}}
            for name, variable in model.variables.items():
                route = self._route(f"{key}.{name}")
                source = route.output if route.output in self._settings else route.input
                if setting := self._settings.get(source):
                    value = setting.value
                    with within(f"{key}.{name}"):
                        if setting.unit and variable.unit and setting.unit != variable.unit:
                            value = magnitude(
                                f"{value} {setting.unit}", variable.unit, difference=model.is_difference(name)
                            )
                    if variable.kind is Kind.REAL and isinstance(value, float) and source == route.output:
                        value = route.passed(value)
                    given["parameters" if variable.role is Role.PARAMETER else "start"][name] = value
            with within(key):
                units[key] = model.with_values(**given)
        return units

    def connections(self) -> list[Connection]:
        """From FMU to FMU. An input that only a connector of the outermost system feeds is left free."""
        known = {f"{key}.{name}" for key, model in self.units.items() for name in model.variables}
        prefixes = tuple(f"{key}." for key in self.units)
        routes = (self._route(name) for name in self._feeds if name in known or name.startswith(prefixes))
        return [route for route in routes if route.output.startswith(prefixes)]

    def _route(self, name: str) -> Connection:
        """The chain of connections that ends at `name`, as one."""
        route, seen = Connection(name, name), {name}
        while link := self._feeds.get(route.output):
            if link.output in seen:
                raise InputError(f"the connections to {name} run in a circle with no source.")
            seen.add(link.output)
            route = route._replace(
                output=link.output,
                factor=route.factor * link.factor,
                offset=route.factor * link.offset + route.offset,
                mapping={**route.mapping, **{x: route.mapping.get(y, y) for x, y in link.mapping.items()}},
                convert_units=route.convert_units and link.convert_units,
            )
        return route

    def _add_component(self, component: Element, name: str, place: _Place, depth: int) -> None:
        source = place.resolve(uri := _text(component, "source"))
        try:
            if source.file.suffix.lower() in (".ssp", ".ssd"):
                inner, root = _open(source)
                self.add_system(_child(root, "System"), f"{name}.", inner, depth + 1)
            else:
                self.units[name] = FmuModel(source.file, shown_as=unquote(uri))
        except InputError as error:
            raise InputError(f"{name} ({uri}): {error.cause}") from None
        if interface := _INTERFACES.get(component.get("implementation", "")):
            self.interfaces[name] = interface
        if name in self.units:  # A binding may lie inside the FMU.
            source = _Place(self.units[name].fmu.folder / "modelDescription.xml", self.units[name].fmu.folder)
        self._bind(component, f"{name}.", place, source)

    def _add_connection(self, connection: Element, elements: Mapping[str, Element], prefix: str) -> None:
        ends = []
        for side in ("start", "end"):
            owner, name = connection.get(f"{side}Element", ""), _text(connection, f"{side}Connector")
            if (element := elements.get(owner)) is None:
                raise InputError(f'a connection names the element "{prefix}{owner}", which does not exist.')
            full = f"{prefix}{owner}.{name}" if owner else prefix + name
            connector = next((x for x in element.iterfind("{*}Connectors/*") if x.get("name") == name), Element(""))
            kind = connector.get("kind") or ("input" if self._is_input(prefix + owner, name) else "output")
            if _tag(element) == "SignalDictionaryReference":
                full = f"signal dictionary {element.get('dictionary')}: {name}"
            # Seen from inside, a system's own inputs are sources.
            gives = (kind in ("input", "parameter")) != bool(owner)
            ends.append((not gives, full, next((x.get("unit", "") for x in connector), "")))
        (_, output, output_unit), (_, fed, input_unit) = sorted(ends, key=lambda end: end[0])
        link = _transformation(connection, output, fed)
        if link.convert_units and output_unit and input_unit and output_unit != input_unit:
            factor, offset = conversion(output_unit, input_unit)
            link = link._replace(factor=link.factor * factor, offset=link.passed(offset), convert_units=False)
        if self._feeds.setdefault(fed, link) != link:
            raise InputError(f"{fed} is fed by both {self._feeds[fed].output} and {output}.")

    def _is_input(self, unit: str, name: str) -> bool:
        return unit in self.units and name in self.units[unit].inputs

    def _bind(self, element: Element, prefix: str, place: _Place, component: _Place) -> None:
        def content(reference: Element, inline: str) -> Element:
            if uri := reference.get("source"):
                return read_xml((component if reference.get("sourceBase") == "component" else place).resolve(uri).file)
            if (found := reference.find(inline)) is None:
                raise InputError(f"a {_tag(reference)} has neither a source nor any content.")
            return found

        for binding in element.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
            values = content(binding, "{*}ParameterValues/{*}ParameterSet")
            settings = {binding.get("prefix", "") + name: setting for name, setting in _settings(values)}
            if (mapping := binding.find("{*}ParameterMapping")) is not None:
                settings = dict(_mapped(settings, content(mapping, "{*}ParameterMapping")))
            self._settings |= {prefix + name: setting for name, setting in settings.items()}


def _settings(values: Element) -> Iterator[tuple[str, _Setting]]:
    for parameter in values.iterfind("{*}Parameters/{*}Parameter"):
        for typed in (element for element in parameter if _tag(element) != "Annotations"):
            is_text = _tag(typed) in ("String", "Binary", "Enumeration")
            value = _text(typed, "value") if is_text else _number(typed, "value")
            yield _text(parameter, "name"), _Setting(value, typed.get("unit", ""))


def _mapped(settings: Mapping[str, _Setting], mapping: Element) -> Iterator[tuple[str, _Setting]]:
    for entry in mapping.iterfind("{*}MappingEntry"):
        link = _transformation(entry, _text(entry, "source"), _text(entry, "target"))
        if setting := settings.get(link.output):
            value = setting.value if isinstance(setting.value, str) else link.passed(setting.value)
            yield link.input, _Setting(value, setting.unit if link.convert_units else "")


def _transformation(element: Element, output: str, fed: str) -> Connection:
    link = Connection(output, fed, convert_units=element.get("suppressUnitConversion") not in ("true", "1"))
    if element.find("{*}EnumerationMappingTransformation") is not None:
        raise InputError(f"{link}: fmuloop does not map enumerations by name. Use an IntegerMappingTransformation.")
    if (linear := element.find("{*}LinearTransformation")) is not None:
        return link._replace(factor=_number(linear, "factor", 1.0), offset=_number(linear, "offset", 0.0))
    entries = element.iterfind("*/{*}MapEntry")
    return link._replace(mapping={_number(entry, "source"): _number(entry, "target") for entry in entries})


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _child(element: Element, tag: str) -> Element:
    if (child := element.find("{*}" + tag)) is None:
        raise InputError(f"{_tag(element)} has no {tag} element.")
    return child


def _text(element: Element, attribute: str) -> str:
    if attribute not in element.attrib:
        raise InputError(f'a {_tag(element)} element lacks its "{attribute}".')
    return element.attrib[attribute]


def _number(element: Element, attribute: str, default: float | None = None) -> float:
    if default is not None and attribute not in element.attrib:
        return default
    text = _text(element, attribute)
    with within(f"{_tag(element)}.{attribute}"):
        return magnitude({"true": "1", "false": "0"}.get(text, text), "")
