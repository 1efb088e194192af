"""Pack a generated controller as an FMU, for use in other simulation tools."""

import io
import math
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from cosim.arrays import Vector
from cosim.cache import digest
from cosim.fmu.export import binaries
from cosim.toolchain import shared_library
from embedded.codegen.c_text import c_files, table
from embedded.codegen.signals import Group, Signals, distinct
from embedded.library import STATUSES
from embedded.targets.target import Program


class _Scalar(NamedTuple):
    name: str
    kind: str
    unit: str
    description: str


def controller_fmu(name: str, program: Program, signals: Signals, sample_time: float, starts: Vector) -> bytes:
    """`starts` has the first readings and settings, which are the FMU's inputs. Its outputs are the results."""
    scalars = [_Scalar(x.variable, "reading", x.unit, x.comment) for x in signals.readings]
    scalars += _scalars(signals.settings + signals.results)
    guid = digest([program.fingerprint, starts.tobytes()])
    clock = next((place for place, scalar in enumerate(scalars) if scalar.kind == "time"), None)
    macros = f'#define FL_FMU_GUID "{guid}"\n#define FL_FMU_PERIOD {sample_time!r}\n'
    macros += "" if clock is None else f"#define FL_FMU_TIME_AT {clock}\n"
    tables = {"fl_fmu_tables.h": macros + table("start_values", np.asarray(starts, float), program.precision)}
    files = {**program.files, **program.header(), **c_files("fmu/fl_fmu.c"), **tables}
    flags = ["-O2", "-fno-math-errno", "-fvisibility=hidden", f"-I{binaries.fmi_headers()}"]
    contents = {
        "modelDescription.xml": _description(name, guid, sample_time, scalars, starts),
        binaries.platforms_named([])[0].library(name, 2): shared_library("controller", files, flags).read_bytes(),
    }
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as entries:
        for path, data in contents.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100644 << 16
            entries.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def _scalars(groups: list[Group]) -> Iterator[_Scalar]:
    for group in groups:
        for member in group.members:
            stem = f"{group.kind}({member.variable})" if member.variable else group.kind
            stem = member.variable if group.kind == "input" else stem
            for index in range(1, member.length + 1):
                suffix = f"[{index}]" if member.length > 1 else ""
                yield _Scalar(stem + suffix, group.kind, member.unit, member.comment or group.comment)


def _description(name: str, guid: str, sample_time: float, scalars: list[_Scalar], starts: Vector) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid, generationTool="fmuloop")
    abilities = dict.fromkeys(("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions"), "true")
    SubElement(root, "CoSimulation", abilities, modelIdentifier=name)
    if units := sorted({scalar.unit for scalar in scalars} - {""}):
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
    SubElement(root, "DefaultExperiment", stepSize=repr(sample_time))
    listing = SubElement(root, "ModelVariables")
    *names, status = distinct([*(scalar.name for scalar in scalars), "status"])
    for reference, (label, scalar) in enumerate(zip(names, scalars, strict=True)):
        if scalar.kind != "time":
            typed = _variable(listing, label, reference, scalar.description, "Real", reference < len(starts))
            typed.attrib |= {"unit": scalar.unit} if scalar.unit else {}
            typed.attrib |= {"start": _number(starts[reference])} if reference < len(starts) else {}
    _variable(listing, status, 0, ", ".join(f"{code} {word}" for code, word in enumerate(STATUSES)), "Integer", False)

    structure = SubElement(root, "ModelStructure")
    outputs = [str(place) for place, each in enumerate(listing, 1) if each.get("causality") == "output"]
    SubElement(structure, "Outputs").extend(Element("Unknown", index=place, dependencies="") for place in outputs)
    SubElement(structure, "InitialUnknowns").extend(Element("Unknown", index=place) for place in outputs)
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _variable(listing: Element, name: str, reference: int, description: str, kind: str, is_input: bool) -> Element:
    attributes = {"name": name, "valueReference": str(reference), "description": description}
    attributes["causality"] = "input" if is_input else "output"
    attributes["variability"] = "continuous" if is_input else "discrete"
    return SubElement(SubElement(listing, "ScalarVariable", attributes), kind)


def _number(value: float) -> str:
    """As XML Schema spells it."""
    return (
        repr(float(value)) if math.isfinite(value) else "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    )
