"""What the compiler made of a model's equations, for a person to read."""

from dataclasses import dataclass

from cosim.modelica.analysis.assembly import Analysis
from cosim.modelica.dae import counted, listed
from cosim.system import Assignment, Block, Loop


@dataclass(frozen=True)
class LoopSummary:
    size: int  # the number of its equations
    unknowns: tuple[str, ...]  # those that are left to solve for after tearing
    linear: bool
    origins: tuple[str, ...]

    def __str__(self) -> str:
        kind = f"{'linear' if self.linear else 'nonlinear'}, {counted(self.size, 'equation')}"
        return f"{kind}, solved for {listed(self.unknowns)} ({listed(self.origins, 4)})"


@dataclass(frozen=True)
class Structure:
    """`str()` of it is a short report."""

    equations: int  # after aliases are removed
    aliases: int
    states: tuple[str, ...]
    loops: tuple[LoopSummary, ...]
    initial_loops: tuple[LoopSummary, ...]  # those that only initialisation has
    differentiated: tuple[tuple[str, int], ...]  # the equations that index reduction differentiated: origin, how often
    dummy_derivatives: tuple[str, ...]
    redundant_states: tuple[str, ...]  # further states of the FMU, which keep a mechanism clear of singular positions
    state_events: int
    time_events: int
    structural_parameters: tuple[str, ...]

    def __str__(self) -> str:
        lines = [
            f"Equations: {self.equations}, after removing {counted(self.aliases, 'alias', 'aliases')}",
            f"States: {len(self.states)}" + (f" ({listed(self.states, 12)})" if self.states else ""),
            *_section("Algebraic loops", self.loops),
            *(_section("Loops at the start only", self.initial_loops) if self.initial_loops else ()),
            f"Index reduction: {'differentiated' if self.differentiated else 'not needed'}",
        ]
        if self.differentiated:
            lines[-1] += f" {counted(len(self.differentiated), 'equation')}"
            times = {1: "once", 2: "twice"}
            places = (f"{origin} {times.get(count, f'{count} times')}" for origin, count in self.differentiated)
            lines += [f"  {listed(places)}", f"  dummy derivatives: {listed(self.dummy_derivatives, 12)}"]
        if self.redundant_states:
            lines.append(f"  the FMU also integrates {listed(self.redundant_states)}, and stabilises the constraints")
        lines.append(f"Events: {self.state_events} on states, {self.time_events} on time")
        if self.structural_parameters:
            lines.append(f"Structural parameters: {listed(self.structural_parameters, 12)}")
        return "\n".join(lines)


def structure_of(analysis: Analysis) -> Structure:
    system = analysis.system
    loops = _loops(system.equations)
    return Structure(
        equations=sum(not equation.target.startswith("$") for equation in analysis.dae.equations),
        aliases=len(system.aliases.keys() & analysis.dae.declarations.keys()),
        states=tuple(analysis.states),
        loops=loops,
        initial_loops=tuple(loop for loop in _loops(system.initialisation) if loop not in loops),
        differentiated=tuple(analysis.differentiated),
        dummy_derivatives=tuple(analysis.dummies),
        redundant_states=tuple(name for name in system.variables.states if name not in set(analysis.states)),
        state_events=sum(not relation.discrete for relation in system.relations),
        time_events=len({timer.name.removesuffix("up").removesuffix("down") for timer in system.timers})
        + len(system.clocks),
        structural_parameters=tuple(sorted(system.structural)),
    )


def _loops(blocks: tuple[Block, ...]) -> tuple[LoopSummary, ...]:
    return tuple(_summary(block) for block in blocks if not isinstance(block, Assignment))


def _summary(loop: Loop) -> LoopSummary:
    origins = sorted({*loop.origins, *(assignment.origin for assignment in loop.inner)}, key=lambda o: (len(o), o))
    return LoopSummary(len(loop.targets), loop.unknowns, loop.linear, tuple(origins))


def _section(title: str, loops: tuple[LoopSummary, ...]) -> list[str]:
    more = [f"  and {len(loops) - 20} more"] if len(loops) > 20 else []
    return [f"{title}: {len(loops) or 'none'}", *(f"  {loop}" for loop in loops[:20]), *more]
