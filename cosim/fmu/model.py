"""An FMU as a model: its variables come from its XML, and its equations from calls to its binary."""

import copy
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from cosim.errors import InputError, RunError, within
from cosim.fmu.archive import unpack
from cosim.fmu.binary import with_binary
from cosim.fmu.description import Fmu, Interface, InterfaceName, describe
from cosim.fmu.instance import Setup
from cosim.model import Dynamics, Model, Point
from cosim.units import Value, value_of
from cosim.variables import Kind, Role, Variables

if TYPE_CHECKING:
    from cosim.fmu.probe import Probe


class FmuModel(Model):
    """A black box. No binary is loaded until `dynamics` or `start_point` is called."""

    def __init__(self, path: Path, shown_as: str = "") -> None:
        self.fmu = describe(unpack(path), shown_as or path)
        self.name, self.description = self.fmu.name, self.fmu.description
        self.variables, self.experiment = self.fmu.variables, self.fmu.experiment
        self.structural = frozenset(name for name, slot in self.fmu.slots.items() if slot.structural)
        self.values: Mapping[str, float | str] = {}  # those that the user gave
        self._probes: dict[tuple[str, ...], Probe] = {}

    def with_values(
        self, *, parameters: Mapping[str, Value] | None = None, start: Mapping[str, Value] | None = None
    ) -> Self:
        model = copy.copy(self)
        model.fmu = fmu = self._resized(parameters or {})
        values = {name: value for name, value in self.values.items() if name in fmu.slots}
        startable = (Role.STATE, Role.INPUT, Role.ALGEBRAIC, Role.DISCRETE)
        for key, given, roles in (("parameters", parameters, (Role.PARAMETER,)), ("start", start, startable)):
            for name, value in (given or {}).items():
                with within(f"{key}.{name}"):
                    values |= {scalar: _checked(fmu, scalar, x, roles) for scalar, x in _scalars(fmu, name, value)}
        starts = {name: value for name, value in values.items() if not isinstance(value, str)}
        variables = (replace(x, start=starts[x.name]) if x.name in starts else x for x in fmu.variables.values())
        model.variables, model.values, model._probes = Variables(self.name, variables), values, {}
        return model

    def interface(self, chosen: InterfaceName | None, *, preferred: InterfaceName) -> Interface:
        """The `chosen` interface; with no choice the `preferred` one, or else the one that the FMU has."""
        offered = self.fmu.interfaces
        if not offered:
            raise InputError(
                "it offers neither Co-Simulation nor Model Exchange; fmuloop does not run Scheduled Execution.",
                file=self.fmu.source,
            )
        if chosen and chosen not in offered:
            raise InputError(f'{self.name} offers only "{next(iter(offered))}", not "{chosen}".', "interface")
        return offered.get(chosen or preferred) or next(iter(offered.values()))

    def is_difference(self, name: str) -> bool:
        """Whether the FMU declares `name` a difference, to which the offset of a unit such as degC does not apply."""
        return self.fmu.slots[name].relative

    @property
    def late_states(self) -> dict[str, float]:
        """The user's start values for states that the FMU's initialisation calculates, which must be set after it."""
        late = (name for name in self.states if name in self.values and self.fmu.slots[name].initial != "exact")
        return {name: float(self.values[name]) for name in late}

    def setup(self, interface: Interface) -> Setup:
        """How to instantiate this model. Sources are compiled if need be."""
        values = {name: value for name, value in self.values.items() if self.fmu.slots[name].initial != "calculated"}
        return Setup(with_binary(self.fmu, interface), interface, values)

    def dynamics(self, outputs: Sequence[str] = (), parameters: Sequence[str] = (), smoothing: float = 0.0) -> Dynamics:
        """As `Model.dynamics`, with first derivatives only and no smoothing. A failed evaluation gives NaN."""
        from cosim.fmu.callbacks import black_box

        for name in (*outputs, *parameters):
            if self.variables.find(name, *([Role.PARAMETER] if name in parameters else [])).kind is Kind.STRING:
                raise InputError(f"{name} is text, not a number.")
        for name in parameters:
            if name in self.structural:
                raise InputError(f"{name} is a structural parameter of {self.name}, so it cannot change in a run.")
        return black_box(self._probe(tuple(parameters)), outputs)

    def start_point(self, inputs: Mapping[str, float] | None = None, time: float = 0.0) -> Point:
        given = {self.variables.find(name, Role.INPUT).name: value for name, value in (inputs or {}).items()}
        u = [float(given.get(name, self.variables[name].start)) for name in self.inputs]
        found = dict(zip(self.states, self._probe(()).initial_states(time, u), strict=True)) | self.late_states
        return Point(time, np.array(list(found.values()), dtype=float), np.zeros(0), np.array(u, dtype=float))

    def blame(self, point: Point) -> str:
        try:
            rates = self._probe(()).rates([point.time, *point.x, *point.u])
        except RunError as error:
            return str(error)
        faulty = [name for name, rate in zip(self.states, rates, strict=True) if not np.isfinite(rate)]
        return f"{self.name} gives no finite value for der({faulty[0]})." if faulty else ""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_probes": {}}

    def _probe(self, parameters: tuple[str, ...]) -> "Probe":
        from cosim.fmu.probe import open_probe

        if parameters not in self._probes:
            setup = self.setup(self.interface(None, preferred="model-exchange"))
            with within(file=self.fmu.source):
                self._probes[parameters] = probe = open_probe(setup, self.variables, parameters)
            weakref.finalize(self, probe.close)
        return self._probes[parameters]

    def _resized(self, parameters: Mapping[str, Value]) -> Fmu:
        """The FMU with its arrays as long as the structural parameters among `parameters` make them."""
        structural = sorted(name for name in self.structural if self.fmu.slots[name].type == "UInt64")
        if not any(name in parameters for name in structural):
            return self.fmu
        sizes = {}
        for name in structural:
            with within(f"parameters.{name}"):
                value = parameters.get(name, self.variables[name].start)
                sizes[name] = int(_checked(self.fmu, name, value, (Role.PARAMETER,)))
        return describe(self.fmu.folder, self.fmu.source, sizes)


def _scalars(fmu: Fmu, name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The elements that a value for a whole array stands for; it is a nested list, or one value for all."""
    if name not in fmu.arrays:
        return iter([(name, value)])
    names, given = fmu.arrays[name], np.array(value, dtype=object)
    shape = tuple(int(index) for index in names[-1].rpartition("[")[2][:-1].split(",")) if names else given.shape
    if given.ndim and given.shape not in (shape, (len(names),)):
        raise InputError(f"expected {' x '.join(map(str, shape))} values, not {' x '.join(map(str, given.shape))}.")
    return zip(names, given.flat if given.ndim else [value] * len(names), strict=False)


def _checked(fmu: Fmu, name: str, value: Any, roles: Sequence[Role]) -> float | str:
    variable, slot = fmu.variables.find(name, *roles), fmu.slots[name]
    if slot.initial == "calculated" and variable.role is not Role.STATE:
        raise InputError(f"{fmu.name} calculates {name} itself, and takes no start value for it.")
    if variable.kind is Kind.STRING:
        if not isinstance(value, str):
            raise InputError(f"{name} takes text, not {value!r:.60}.")
        if slot.type == "Binary" and (len(value) % 2 or value.strip("0123456789abcdefABCDEF")):
            raise InputError(f'{name} is binary: write its bytes in hexadecimal, such as "00ff".')
        return value
    number = value_of(value, variable, difference=slot.relative)
    lowest = max(variable.min, 0.0) if slot.type.startswith("UInt") else variable.min
    if not lowest <= number <= variable.max:
        limit = f"minimum of {lowest:g}" if number < lowest else f"maximum of {variable.max:g}"
        raise InputError(f"{number:g} is beyond the {limit} {variable.unit}".rstrip() + f" that {fmu.name} declares.")
    return number
