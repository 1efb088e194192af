"""Write modelDescription.xml and buildDescription.xml."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim import units
from cosim.errors import InputError
from cosim.fmu.export.interface import Exposed
from cosim.fmu.export.schedule import Schedule
from cosim.model import Model
from cosim.system import der
from cosim.variables import Kind, Role, Variable

SINGLE_SOURCE = "all.c"
_MOST_DEPENDENCIES = 500  # a longer list is left out, which means "all", so that the file grows linearly
_LARGEST_INTEGER = 2**31 - 1
_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_FMI3_TYPES = {Kind.REAL: "Float64", Kind.INTEGER: "Int32"}
_CATEGORIES = {
    "logEvents": "Events, and the message of terminate()",
    "logStatusWarning": "Assertions at the level of a warning",
    "logStatusDiscard": "Points at which the equations could not be solved",
    "logStatusError": "Errors",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PART = r"(?:[A-Za-z_]\w*|'[\w!#$%&()*+,./:;<>=?@\[\]^{}|~ -]+')(?:\[\d+(?:,\d+)*\])?"
_STRUCTURED_NAME = re.compile(rf"{_PART}(?:\.{_PART})*|der\({_PART}(?:\.{_PART})*(?:,\d+)?\)", re.ASCII)


def identifier_of(model: Model) -> str:
    """The model's name as a name of C and of a file."""
    name = re.sub(r"\W+", "_", model.name, flags=re.ASCII).strip("_")[-100:]
    return name if name[:1].isalpha() else f"Model{name}"


def model_description(model: Model, schedule: Schedule, exposed: Sequence[Exposed], fmi: int, token: str) -> bytes:
    structured = all(_STRUCTURED_NAME.fullmatch(each.variable.name) for each in exposed)
    root = Element("fmiModelDescription")
    _set(root, fmiVersion=f"{fmi}.0", modelName=model.name, **{"guid" if fmi == 2 else "instantiationToken": token})
    _set(root, description=model.description, generationTool="fmuloop")
    _set(root, variableNamingConvention="structured" if structured else "flat")
    _set(root, numberOfEventIndicators=schedule.watched if fmi == 2 else None)
    checks_steps = bool(schedule.watched or schedule.system.assertions or schedule.system.terminations)
    _add_capabilities(root, identifier_of(model), fmi, checks_steps)
    variables = [each.variable for each in exposed]
    display_units = _add_units(root, variables)
    enumerations = _add_enumerations(root, variables, fmi)
    categories = SubElement(root, "LogCategories")
    for name, description in _CATEGORIES.items():
        _add(categories, "Category", name=name, description=description)
    run = model.experiment
    times = {"startTime": run.start_time, "stopTime": run.stop_time}
    _add(root, "DefaultExperiment", **times, tolerance=run.tolerance, stepSize=run.interval)

    # FMI 2 refers to a variable by its place from 1, and FMI 3 by its value reference.
    numbers = {variable.name: reference + (fmi == 2) for reference, variable in enumerate(variables)}
    states = {der(state): numbers[state] for state in schedule.system.variables.states}
    listing = SubElement(root, "ModelVariables")
    for reference, each in enumerate(exposed):
        variable = each.variable
        typed = _add_variable(listing, each, reference, fmi)
        _set(typed, declaredType=enumerations.get(variable.literals), derivative=states.get(variable.name))
        _set(
            typed, displayUnit=variable.display_unit if (variable.unit, variable.display_unit) in display_units else ""
        )
        if variable.role is Role.STATE and any(reinit.state == variable.name for reinit in schedule.system.reinits):
            _set(typed, reinit=True)
    _add_structure(SubElement(root, "ModelStructure"), schedule, exposed, numbers, fmi)
    return _serialise(root)


def build_description(model: Model) -> bytes:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = _add(root, "BuildConfiguration", modelIdentifier=identifier_of(model))
    files = _add(configuration, "SourceFileSet", language="C99")
    _add(files, "SourceFile", name=SINGLE_SOURCE)
    no_prefix = _add(files, "PreprocessorDefinition", name="FMI3_OVERRIDE_FUNCTION_PREFIX", optional=True, value=1)
    _set(no_prefix, description="Define it for a shared library, and leave it out for static linking")
    return _serialise(root)


def _serialise(root: Element) -> bytes:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'.encode()


def _set(element: Element, /, **attributes: object) -> Element:
    """Set the attributes that have a value."""
    for name, value in attributes.items():
        if isinstance(value, bool):
            element.set(name, str(value).lower())
        elif isinstance(value, float) and not math.isfinite(value):
            element.set(name, "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF")
        elif value is not None and value != "":
            element.set(name, _NOT_IN_XML.sub("\ufffd", str(value)))
    return element


def _add(parent: Element, tag: str, /, **attributes: object) -> Element:
    return _set(SubElement(parent, tag), **attributes)


def _add_capabilities(root: Element, identifier: str, fmi: int, checks_steps: bool) -> None:
    if fmi == 2:
        flags = (
            "canNotUseMemoryManagementFunctions canGetAndSetFMUstate canSerializeFMUstate providesDirectionalDerivative"
        )
    else:
        flags = "canGetAndSetFMUState canSerializeFMUState providesDirectionalDerivatives"
    exchange, simulation = (
        _add(root, tag, modelIdentifier=identifier, **dict.fromkeys(flags.split(), True))
        for tag in ("ModelExchange", "CoSimulation")
    )
    _set(simulation, canHandleVariableCommunicationStepSize=True, maxOutputDerivativeOrder=1)
    if fmi == 2:
        _set(exchange, completedIntegratorStepNotNeeded=not checks_steps)
        _set(simulation, canInterpolateInputs=True)
        for kind in (exchange, simulation):
            _add(SubElement(kind, "SourceFiles"), "File", name=SINGLE_SOURCE)
    else:
        _set(exchange, needsCompletedIntegratorStep=checks_steps)
        _set(simulation, mightReturnEarlyFromDoStep=True)


def _add_units(root: Element, variables: Sequence[Variable]) -> set[tuple[str, str]]:
    """Define the units, and return the pairs of a unit and a display unit that could be defined."""
    definitions, elements, defined = SubElement(root, "UnitDefinitions"), {}, set()
    for unit, display in sorted({(variable.unit, variable.display_unit) for variable in variables if variable.unit}):
        if unit not in elements:
            elements[unit] = _add(definitions, "Unit", name=unit)
            # A unit that means nothing to us is still a name that another tool may know.
            with suppress(InputError):
                _add_base_unit(elements[unit], unit)
        if display and display != unit:
            with suppress(InputError):
                _add(elements[unit], "DisplayUnit", name=display, **_scaling(*units.conversion(unit, display)))
                defined.add((unit, display))
    return defined


def _add_base_unit(parent: Element, unit: str) -> None:
    exponents, factor, offset = units.base_units(unit)
    if all(name in _BASE_UNITS and float(power).is_integer() for name, power in exponents.items()):
        powers = {name: int(power) for name, power in exponents.items() if power}
        _add(parent, "BaseUnit", **powers, **_scaling(factor, offset))


def _scaling(factor: float, offset: float) -> dict[str, str]:
    return {"factor": f"{factor:.15g}" if factor != 1 else "", "offset": f"{offset:.15g}" if offset else ""}


def _add_enumerations(root: Element, variables: Sequence[Variable], fmi: int) -> dict[tuple[str, ...], str]:
    """Define a type for each list of literals, and return their names."""
    lists = dict.fromkeys(variable.literals for variable in variables if variable.kind is Kind.ENUMERATION)
    names = {literals: f"Enumeration#{number}" for number, literals in enumerate(lists, 1)}
    if names:
        definitions = SubElement(root, "TypeDefinitions")
        for literals, name in names.items():
            items = _add(definitions, "SimpleType" if fmi == 2 else "EnumerationType", name=name)
            items = SubElement(items, "Enumeration") if fmi == 2 else items
            for value, literal in enumerate(literals, 1):
                _add(items, "Item", name=literal, value=value)
    return names


def _add_variable(listing: Element, each: Exposed, reference: int, fmi: int) -> Element:
    """Add a variable, and return the element that takes the attributes of its type."""
    variable, kind = each.variable, each.variable.kind
    element = _add(listing, "ScalarVariable" if fmi == 2 else _FMI3_TYPES.get(kind, kind.value), name=variable.name)
    _set(element, valueReference=reference, description=variable.description)
    _set(element, causality=each.causality, variability=each.variability, initial=each.initial)
    typed = SubElement(element, kind.value) if fmi == 2 else element
    if kind is Kind.REAL:
        _set(typed, unit=variable.unit, nominal=abs(variable.nominal) if variable.nominal not in (0, 1) else None)
    for name, limit in (("min", variable.min), ("max", variable.max)):
        if kind is not Kind.BOOLEAN and abs(limit) <= (1e308 if kind is Kind.REAL else _LARGEST_INTEGER):
            _set(typed, **{name: _typed(limit, kind)})
    if each.causality == "input" or each.initial in ("exact", "approx"):
        _set(typed, start=_typed(variable.start, kind))
    return typed


def _typed(value: float, kind: Kind) -> float:
    if kind is Kind.REAL:
        return float(value)
    return bool(value) if kind is Kind.BOOLEAN else round(max(-_LARGEST_INTEGER, min(value, _LARGEST_INTEGER)))


def _add_structure(
    structure: Element, schedule: Schedule, exposed: Sequence[Exposed], numbers: dict[str, int], fmi: int
) -> None:
    variables = schedule.system.variables
    by_name = {each.variable.name: each for each in exposed}
    knowns = variables.named(Role.STATE, Role.INPUT)
    dependencies = schedule.dependencies(knowns)
    rates = [der(state) for state in variables.states]
    dynamic = {*variables.states, *rates}
    initial = [
        name
        for name, each in by_name.items()
        if each.initial in ("approx", "calculated")
        and (each.causality in ("output", "calculatedParameter") or name in dynamic)
    ]
    sections = [
        ("Outputs", "Output", [name for name, each in by_name.items() if each.causality == "output"]),
        ("Derivatives", "ContinuousStateDerivative", rates),
        ("InitialUnknowns", "InitialUnknown", initial),
        ("", "EventIndicator", list(by_name)[len(variables) + 1 :]),
    ]
    for fmi2_tag, fmi3_tag, names in sections:
        parent = SubElement(structure, fmi2_tag) if fmi == 2 and names else structure
        for name in names:
            entry = _add(parent, "Unknown" if fmi == 2 else fmi3_tag)
            entry.set("index" if fmi == 2 else "valueReference", str(numbers[name]))
            bits = dependencies[by_name[name].source]
            if names is not initial and bits.bit_count() <= _MOST_DEPENDENCIES:
                entry.set("dependencies", " ".join(str(numbers[knowns[index]]) for index in _set_bits(bits)))


def _set_bits(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
