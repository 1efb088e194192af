"""What an FMU says about itself, as plain data in the same form for FMI 2 and FMI 3. No binary is loaded."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

from cosim.errors import InputError, within
from cosim.fmu.archive import read_xml
from cosim.model import Experiment
from cosim.variables import Kind, Role, Variable, Variables

InterfaceName: TypeAlias = Literal["co-simulation", "model-exchange"]

MAX_SCALARS = 2_000_000

_KINDS = {
    **dict.fromkeys(("Real", "Float32", "Float64"), Kind.REAL),
    **dict.fromkeys(("String", "Binary"), Kind.STRING),
    "Boolean": Kind.BOOLEAN,
    "Enumeration": Kind.ENUMERATION,
}


class Slot(NamedTuple):
    """Where the FMU keeps one scalar."""

    type: str  # as in the XML: "Real", "Float32", "UInt8"
    reference: int
    element: int = 0  # in an FMI 3 array, row-major
    size: int = 1  # of that array
    initial: str = "calculated"  # "exact" or "approx" if it may be set before initialisation
    continuous: bool = False
    structural: bool = False  # an FMI 3 parameter that is set in configuration mode
    relative: bool = False  # a difference, to which a unit's offset does not apply


@dataclass(frozen=True)
class Interface:
    """The capabilities of an FMU's Co-Simulation or Model Exchange interface."""

    name: InterfaceName
    identifier: str
    saves_state: bool
    once_per_process: bool
    directional_derivatives: bool
    variable_step: bool
    interpolates_inputs: bool
    internal_step: float | None
    needs_completed_step: bool


@dataclass(frozen=True)
class Fmu:
    """An unpacked FMU."""

    source: str  # the file as the user named it
    folder: Path
    version: int
    token: str
    name: str
    description: str
    tool: str
    variables: Variables
    slots: Mapping[str, Slot]
    arrays: Mapping[str, tuple[str, ...]]  # the elements of each FMI 3 array
    interfaces: Mapping[InterfaceName, Interface]
    experiment: Experiment
    state_vector: tuple[str, ...]  # in the FMU's own order; "" for a state that it does not name
    derivatives: tuple[str, ...]  # of `state_vector`
    indicator_count: int
    feedthrough: Mapping[str, frozenset[str]]  # the inputs that an output depends on directly, where that is declared
    input_clocks: tuple[str, ...]


def describe(folder: Path, source: object, sizes: Mapping[str, int] | None = None) -> Fmu:
    """Read the FMU in `folder`. `sizes` has other values for the structural parameters of FMI 3."""
    with within(file=source):
        if not (xml := folder / "modelDescription.xml").is_file():
            raise InputError("this is not an FMU: it has no modelDescription.xml at its top level.")
        return _described(
            folder, str(source), tuple((sizes or {}).items()), (xml.stat().st_mtime_ns, xml.stat().st_size)
        )


@functools.lru_cache(maxsize=4)  # A scenario opens its FMU as the plant and as the model, and a sweep does so each run.
def _described(folder: Path, source: str, sizes: tuple[tuple[str, int], ...], _stamp: object) -> Fmu:
    root = read_xml(folder / "modelDescription.xml")
    version = root.get("fmiVersion", "unknown")
    if not version.startswith(("2.", "3.")):
        raise InputError(f"its FMI version is {version}, and fmuloop reads FMI 2 and 3. Export it as one of them.")
    if (build := folder / "sources" / "buildDescription.xml").is_file():
        read_xml(build)
    from fmpy import read_model_description

    try:
        # Many tools write XML that works but is not valid, so it is not held against the schema.
        return _converted(read_model_description(folder, validate=False), root, folder, source, dict(sizes))
    except InputError:
        raise
    except Exception as error:  # FMPy raises whatever its reading runs into.
        raise InputError(f"modelDescription.xml does not describe an FMU: {_fault(folder, error)}") from None


def _fault(folder: Path, error: Exception) -> str:
    """The first complaint of the schema, which names the line, or else `error`."""
    from fmpy import read_model_description

    try:
        read_model_description(folder)
    except Exception as invalid:
        if problems := getattr(invalid, "problems", None):
            return str(problems[0])
    return str(error)


def _converted(xml: Any, root: Element, folder: Path, source: str, sizes: Mapping[str, int]) -> Fmu:
    declared = [entry for entry in xml.modelVariables if entry.causality != "independent" and entry.type != "Clock"]
    elements = _elements(declared, sizes)
    rates = [unknown.variable for unknown in xml.derivatives]
    states = {rate.derivative.name for rate in rates if rate.derivative}
    if not rates and not xml.modelExchange:
        # Co-Simulation need not declare its states, but only a state has any use for an exact start value.
        states = {entry.name for entry in declared if (entry.variability, entry.initial) == ("continuous", "exact")}
    scalars = [pair for entry in declared for pair in _scalars(entry, elements[entry.name], entry.name in states)]
    indicators = sum(len(elements[unknown.variable.name]) for unknown in xml.eventIndicators)
    return Fmu(
        source=source,
        folder=folder,
        version=int(xml.fmiVersion[0]),
        token=xml.guid or "",
        name=xml.modelName or Path(source).stem,
        description=xml.description or "",
        tool=xml.generationTool or "",
        variables=Variables(xml.modelName or Path(source).stem, (variable for variable, _ in scalars)),
        slots={variable.name: slot for variable, slot in scalars},
        arrays={entry.name: elements[entry.name] for entry in declared if entry.dimensions},
        interfaces={interface.name: interface for interface in _interfaces(root)},
        experiment=_experiment(xml.defaultExperiment),
        state_vector=tuple(name for rate in rates for name in _states_of(rate, elements)),
        derivatives=tuple(name for rate in rates for name in elements[rate.name]),
        indicator_count=indicators or xml.numberOfEventIndicators,
        feedthrough=_feedthrough(xml.outputs + xml.derivatives, elements),
        input_clocks=tuple(
            entry.name for entry in xml.modelVariables if entry.type == "Clock" and entry.causality == "input"
        ),
    )


def _elements(declared: list[Any], sizes: Mapping[str, int]) -> dict[str, tuple[str, ...]]:
    """The names of each variable's scalars."""

    def length(dimension: Any) -> int:
        if dimension.start is not None:
            return int(dimension.start)
        return sizes.get(dimension.variable.name, int(dimension.variable.start))

    shapes = {entry.name: [length(dimension) for dimension in entry.dimensions] for entry in declared}
    if sum(math.prod(max(length, 1) for length in shape) for shape in shapes.values()) > MAX_SCALARS:
        raise InputError(f"its arrays have more than the limit of {MAX_SCALARS:,} elements.")
    return {
        name: tuple(
            f"{name}[{','.join(map(str, index))}]" if index else name
            for index in itertools.product(*(range(1, length + 1) for length in shape))
        )
        for name, shape in shapes.items()
    }


def _states_of(rate: Any, elements: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    return elements[rate.derivative.name] if rate.derivative else ("",) * len(elements[rate.name])


def _scalars(entry: Any, names: tuple[str, ...], is_state: bool) -> Iterator[tuple[Variable, Slot]]:
    def attribute(name: str) -> Any:
        return getattr(entry, name) or getattr(entry.declaredType, name, None)

    kind = _KINDS.get(entry.type, Kind.INTEGER)
    role = _role(entry, kind, is_state)
    settable = role in (Role.INPUT, Role.PARAMETER)
    initial = "exact" if settable else "calculated" if entry.variability == "constant" else entry.initial
    starts = [0.0] if kind is Kind.STRING else [_number(text) for text in (entry.start or "0").split()] or [0.0]
    items = sorted((int(item.value), item.name) for item in getattr(entry.declaredType, "items", ()))
    counted = all(value == number for number, (value, _) in enumerate(items, 1))
    for element, name in enumerate(names):
        variable = Variable(
            name,
            role,
            kind,
            output=entry.causality == "output" and kind is not Kind.STRING,
            unit=attribute("unit") or "",
            display_unit=attribute("displayUnit") or "",
            description=entry.description or "",
            start=starts[element % len(starts)],
            nominal=abs(float(attribute("nominal") or 1)) or 1.0,
            min=float(attribute("min") or -math.inf),
            max=float(attribute("max") or math.inf),
            literals=tuple(literal for _, literal in items) if counted else (),
        )
        slot = Slot(
            entry.type,
            entry.valueReference,
            element,
            len(names),
            initial,
            continuous=entry.variability == "continuous" and kind is Kind.REAL,
            structural=entry.causality == "structuralParameter",
            relative=bool(attribute("relativeQuantity")),
        )
        yield variable, slot


def _role(entry: Any, kind: Kind, is_state: bool) -> Role:
    if entry.causality == "input":
        return Role.PARAMETER if kind is Kind.STRING else Role.INPUT  # Text is set once: signals carry numbers.
    if entry.causality in ("parameter", "structuralParameter"):
        return Role.PARAMETER
    if entry.variability in ("constant", "fixed", "tunable"):
        return Role.CONSTANT
    if is_state and kind is Kind.REAL:
        return Role.STATE
    return Role.ALGEBRAIC if entry.variability == "continuous" and kind is Kind.REAL else Role.DISCRETE


def _number(text: str) -> float:
    return float({"true": "1", "false": "0"}.get(text, text))


def _interfaces(root: Element) -> Iterator[Interface]:
    """These flags come straight from the XML, because FMPy drops some that FMI 3 spells differently."""
    tags: dict[InterfaceName, str] = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}
    for name, tag in tags.items():
        if (element := root.find(tag)) is None:
            continue
        flags = {key.lower() for key, value in element.items() if value in ("true", "1")}
        is_fmi2 = root.attrib["fmiVersion"].startswith("2")
        yield Interface(
            name,
            identifier=element.attrib["modelIdentifier"],
            saves_state="cangetandsetfmustate" in flags,
            once_per_process="canbeinstantiatedonlyonceperprocess" in flags,
            directional_derivatives=bool(flags & {"providesdirectionalderivative", "providesdirectionalderivatives"}),
            variable_step="canhandlevariablecommunicationstepsize" in flags,
            interpolates_inputs=is_fmi2 and "caninterpolateinputs" in flags,
            internal_step=_positive(element.get("fixedInternalStepSize")),
            needs_completed_step=("completedintegratorstepnotneeded" not in flags)
            if is_fmi2
            else "needscompletedintegratorstep" in flags,
        )


def _positive(text: str | None) -> float | None:
    return float(text) if text and 0 < float(text) < math.inf else None


def _experiment(default: Any) -> Experiment:
    if default is None:
        return Experiment()
    stop_time = float(default.stopTime) if default.stopTime else None
    return Experiment(
        float(default.startTime or 0), stop_time, _positive(default.stepSize), _positive(default.tolerance)
    )


def _feedthrough(unknowns: list[Any], elements: Mapping[str, tuple[str, ...]]) -> dict[str, frozenset[str]]:
    return {
        name: frozenset(
            scalar
            for known in unknown.dependencies
            if known.causality == "input"
            for scalar in elements.get(known.name, ())
        )
        for unknown in unknowns
        if unknown.dependencies is not None
        for name in elements.get(unknown.variable.name, ())
    }
