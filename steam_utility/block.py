"""What a unit writes its equations on: its variables, its streams, and what it burns, makes and uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from steam_utility.combustion import Fuel
from steam_utility.partload import least_squares
from steam_utility.program import Expression, Program
from steam_utility.water import saturated

KILO = 1000.0  # the scale of enthalpies, powers and energy flows
_FIT_SPAN = 50.0  # kJ/kg on each side of the nominal enthalpy

SlackKind = Literal["load", "temperature", "demand", "supply"]


class Span(NamedTuple):
    """The least and the most that an enthalpy can be."""

    least: float
    most: float


class State(NamedTuple):
    """What is in a header, a tank or a condenser."""

    pressure: float
    enthalpy: Expression  # a float, where all that comes in has the same
    span: Span
    nominal: float


class Stream(NamedTuple):
    node: str
    flow: Expression
    energy: Expression  # flow · enthalpy
    span: Span


class Slack(NamedTuple):
    """A variable by which a limit or a demand gives way, as a share of `size`."""

    name: str
    share: Expression
    kind: SlackKind
    size: float
    message: str  # with a place for the amount


class Correction(NamedTuple):
    """A variable that makes a fit exact at one point, if it is fixed at `exact(*arguments) - fitted`."""

    name: str
    exact: Callable[..., float]
    arguments: Sequence[Expression]
    fitted: Expression
    on: Expression


@dataclass
class Sheet:
    """What the blocks of one plant share. Only an `elastic` sheet has slacks and corrections."""

    program: Program
    elastic: bool
    most_flow: float
    fuels: Mapping[str, Fuel]
    states: dict[str, State] = field(default_factory=dict)
    slacks: list[Slack] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)


class Block:
    def __init__(self, sheet: Sheet, name: str) -> None:
        self.sheet, self.name, self.states = sheet, name, sheet.states
        self.equal, self.at_most = sheet.program.equal, sheet.program.at_most
        self.on: Expression = 1.0
        self.taken: list[Stream] = []
        self.given: list[Stream] = []
        self.shown: dict[str, Expression] = {}  # for the results, in t/h and kW
        self.fuel = Fuel()
        self.burnt: Expression = 0.0
        self.water: Expression = 0.0  # bought
        self.electricity: Expression = 0.0  # made, less used
        self.most_electricity = 0.0  # made or used
        self.most_steam = 0.0  # raised

    def key(self, name: str) -> str:
        """The name in the program of this block's variable `name`."""
        return f"{self.name}:{name}"

    def variable(self, name: str, most: float, scale: float = 1.0) -> Expression:
        return self.sheet.program.variable(self.key(name), 0.0, most, scale=scale, guess=0.05 * most)

    def flow(self, name: str = "flow") -> Expression:
        self.shown[name] = self.variable(name, self.sheet.most_flow)
        return self.shown[name]

    def power(self, rating: float) -> Expression:
        """The electricity that a generator makes."""
        self.shown["power"] = self.electricity = self.variable("power", 10 * rating, KILO)
        self.most_electricity = rating
        return self.electricity

    def switch(self, force: str) -> Expression:
        self.on = self.sheet.program.binary(self.key("on"))
        if force != "free":
            self.sheet.program.fix(self.key("on"), float(force == "on"))
        return self.on

    def slack(self, name: str, kind: SlackKind, size: float, message: str) -> Expression:
        if not self.sheet.elastic or not size:
            return 0.0
        key = self.key(f"slack of {name}")
        share = self.sheet.program.variable(key, 0.0, 1.0 if kind == "demand" else 100.0, guess=0.0)
        self.sheet.slacks.append(Slack(key, share, kind, size, message))
        return size * share

    def keep(self, name: str, unit: str, least: float, most: float) -> None:
        """Hold the quantity that is shown as `name` between its limits while the unit runs, and at 0 otherwise."""
        below = self.slack(f"least {name}", "load", least, f"{name} is {{}} {unit} below its minimum of {least:.5g}")
        above = self.slack(f"most {name}", "load", most, f"{name} is {{}} {unit} above its maximum of {most:.5g}")
        self.at_most((least - below) * self.on, self.shown[name], most)
        self.at_most(self.shown[name], (most + above) * self.on, most)

    def take(self, node: str, flow: Expression) -> Expression:
        """Draw `flow` from `node`, and return the energy that comes with it."""
        state = self.states[node]
        self.taken.append(Stream(node, flow, flow * state.enthalpy, state.span))
        return self.taken[-1].energy

    def give(self, node: str, flow: Expression, enthalpy: float) -> None:
        self.give_energy(node, flow, flow * enthalpy, Span(enthalpy, enthalpy))

    def give_energy(self, node: str, flow: Expression, energy: Expression, span: Span) -> None:
        self.given.append(Stream(node, flow, energy, span))

    def choose_fuel(self, name: str | None) -> Fuel:
        """The fuel `name`, or the plant's only one."""
        self.fuel = self.sheet.fuels[name] if name else next(iter(self.sheet.fuels.values()), self.fuel)
        return self.fuel

    def burn(self, flow: Expression) -> None:
        self.shown["fuel"] = self.burnt = flow

    def fit(
        self,
        exact: Callable[..., float],
        points: Sequence[Sequence[float]],
        *arguments: Expression,
        on: Expression = 1.0,
    ) -> Expression:
        """The plane through `exact` at `points`, as an expression in `arguments`. Its constant goes with `on`."""
        constant, *slopes = least_squares(points, [exact(*point) for point in points])
        fitted = constant * on + sum(slope * x for slope, x in zip(slopes, arguments, strict=True))
        if not self.sheet.elastic:
            return fitted
        key = self.key(f"correction {len(self.sheet.corrections)}")
        self.sheet.corrections.append(Correction(key, exact, arguments, fitted, on))
        return fitted + on * self.sheet.program.variable(key, 0.0, 0.0)

    def line(self, node: str, exact: Callable[[float], float]) -> Expression:
        """A function of the enthalpy in `node`, fitted around the nominal. Dry steam is not fitted to wet states."""
        state = self.states[node]
        floor = min(state.span.least, saturated(state.pressure, 1))
        points = np.linspace(max(state.nominal - _FIT_SPAN, floor), max(state.nominal, floor) + _FIT_SPAN, 30)
        return self.fit(exact, points[:, None].tolist(), state.enthalpy)

    def at_enthalpy(self, node: str, exact: Callable[[float], float]) -> Expression:
        """Like `line`, but exact if the enthalpy is a constant."""
        h = self.states[node].enthalpy
        return exact(h) if isinstance(h, float) else self.line(node, exact)
