"""FMUs packed from the C files in this folder, as another tool would deliver them."""

import functools
import zipfile
from pathlib import Path

import fmpy
import numpy as np

from cosim.cache import cached
from cosim.signals import Signal
from cosim.toolchain import LIBRARY_SUFFIX, shared_library

HERE = Path(__file__).parent
VARIABLE_STEP = "canHandleVariableCommunicationStepSize"
INTERPOLATES = "canInterpolateInputs"
SAVES = "canGetAndSetFMUstate"
ONCE = "canBeInstantiatedOnlyOncePerProcess"
DERIVATIVES = "providesDirectionalDerivative"
ABLE = (VARIABLE_STEP, INTERPOLATES, SAVES)
ERROR, CRASH, HANG, TERMINATE, WARN, DISCARD, FORGET = range(1, 8)  # values of the parameter `fault`

_OUTPUT, _PARAMETER = 'causality="output"', 'causality="parameter" variability="fixed"'
_DISCRETE = 'variability="discrete"'
_REAL_PARAMETERS = {"a": -1, "b": 1, "c": 1, "d": 0, "e": 0, "f": 0, "period": 0, "ceiling": 1e30, "fault_time": 0}
_VARIABLES = [  # name, value reference, attributes, type element
    ("x", 0, _OUTPUT + ' initial="exact"', 'Real start="0"'),
    ("der(x)", 1, "", 'Real derivative="1"'),
    ("s", 2, _OUTPUT + ' initial="exact"', 'Real start="0"'),
    ("der(s)", 3, "", 'Real derivative="3"'),
    ("u", 4, 'causality="input"', 'Real start="0"'),
    ("y", 5, _OUTPUT, "Real"),
    ("sampled", 6, f"{_OUTPUT} {_DISCRETE}", "Real"),
    *((name, 7 + i, _PARAMETER, f'Real start="{start}"') for i, (name, start) in enumerate(_REAL_PARAMETERS.items())),
    ("level", 16, f'causality="input" {_DISCRETE}', 'Real start="0"'),
    ("ticks", 0, f"{_OUTPUT} {_DISCRETE}", "Integer"),
    ("fault", 1, _PARAMETER, 'Integer start="0" min="0" max="7"'),
    ("stale", 2, _PARAMETER, 'Boolean start="false"'),
    ("steady", 3, _PARAMETER, 'Boolean start="false"'),
    ("count", 4, f'causality="input" {_DISCRETE}', 'Integer start="0"'),
    ("on", 5, f'causality="input" {_DISCRETE}', 'Boolean start="false"'),
    ("steps", 6, _DISCRETE, "Integer"),
    ("resource", 7, _DISCRETE, "Integer"),
    ("label", 0, _PARAMETER, 'String start=""'),
]


def lag(flags=ABLE, *, exchange=True, edits=(), binary=True, files=()):
    """The path of lag.c as an FMU with the capabilities `flags`. `edits` are replacements in its XML."""
    capabilities = " ".join(f'{flag}="true"' for flag in flags)
    shared = " ".join(f'{flag}="true"' for flag in flags if flag not in (VARIABLE_STEP, INTERPOLATES))
    sources = '<SourceFiles><File name="lag.c"/></SourceFiles>' if binary is None else ""
    variables = "\n".join(
        f'<ScalarVariable name="{name}" valueReference="{reference}" {attributes}><{typed}/></ScalarVariable>'
        for name, reference, attributes, typed in _VARIABLES
    )
    xml = f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Lag" guid="{" ".join(flags)}" numberOfEventIndicators="1">
{f'<ModelExchange modelIdentifier="lag" {shared}/>' if exchange else ""}
<CoSimulation modelIdentifier="lag" {capabilities}>{sources}</CoSimulation>
<DefaultExperiment stopTime="2"/>
<ModelVariables>
{variables}
</ModelVariables>
<ModelStructure>
<Outputs><Unknown index="1" dependencies=""/><Unknown index="3" dependencies=""/><Unknown index="6"/>
<Unknown index="7" dependencies=""/><Unknown index="18" dependencies=""/></Outputs>
<Derivatives><Unknown index="4"/><Unknown index="2"/></Derivatives>
</ModelStructure>
</fmiModelDescription>"""
    for old, new in edits:
        assert old in xml, old
        xml = xml.replace(old, new)
    content = {"modelDescription.xml": xml, "resources/letter.txt": "Q", **dict(files)}
    if binary:
        content[f"binaries/{fmpy.platform}/lag{LIBRARY_SUFFIX}"] = _lag_library()
    elif binary is None:
        content["sources/lag.c"] = (HERE / "lag.c").read_text()
    return packed("Lag.fmu", content)


def with_units(u, y):
    """Edits that give u and y of `lag` these units."""
    return [
        ('causality="input"><Real ', f'causality="input"><Real unit="{u}" '),
        (f"{_OUTPUT}><Real/>", f'{_OUTPUT}><Real unit="{y}"/>'),
    ]


@functools.cache
def _lag_library():
    flags = ["-O1", "-w", f"-I{Path(fmpy.__file__).parent / 'c-code'}"]
    return shared_library("lag", {"lag.c": (HERE / "lag.c").read_text()}, flags).read_bytes()


def packed(name, content):
    def build(folder):
        with zipfile.ZipFile(folder / name, "w") as archive:
            for path, data in content.items():
                archive.writestr(path, data)

    return cached("test-archives", [name, *(part for item in content.items() for part in item)], build) / name


def simulate(plant, stop, step, reads, signals=None, start=0.0):
    """The times and a column for each of `reads`, from the plant's own methods."""
    times, rows = [start], []
    try:
        plant.start(start, stop, {}, signals or {}, reads)
        rows.append(plant.read())
        for k in range(1, round((stop - start) / step) + 1):
            times.append(plant.advance(start + k * step))
            rows.append(plant.read())
            if times[-1] < start + k * step:
                break
    finally:
        plant.close()
    return np.array(times), *np.array(rows).T


def step_at(time, before=0.0, after=1.0):
    return Signal([time - 1, time], [before, after])
