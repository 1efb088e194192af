"""Check that there is one equation for each unknown, and say what is wrong if not."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from cosim.errors import InputError
from cosim.modelica.analysis.graph import Matching
from cosim.modelica.dae import Dae, Equation, base_of, counted, listed
from cosim.variables import Role


def assign_discrete(dae: Dae) -> None:
    """Give a target to the equations that determine Boolean, Integer and enumeration variables."""
    taken = {equation.target for equation in dae.equations}
    matching = Matching[Equation](lambda equation: [name for name in equation.candidates if name not in taken])
    open_ones = [equation for equation in dae.equations if equation.candidates and not equation.target]
    # `x = n` must be left for the Real x if another equation can give n.
    matching.extend(sorted(open_ones, key=lambda equation: any(map(dae.is_continuous, equation.names))))
    dae.equations = [
        replace(e, target=matching.unknown_of[e]) if e in matching.unknown_of else e for e in dae.equations
    ]


def check_balance(dae: Dae, unknowns: Iterable[str], eliminated: int) -> None:
    """A variable and its derivatives count as one unknown. `eliminated` pairs of both have been removed before."""
    unknowns = list(unknowns)
    continuous = {name for name in unknowns if dae.declarations[name].variable.role is Role.ALGEBRAIC}

    def edges(equation: Equation) -> list[str]:
        if equation.target:
            return [equation.target]
        # Derivatives first: that is nearly always the right pairing, so few paths need to be searched.
        names = [base_of(name)[0] for name in sorted(equation.names, key=lambda name: not name.startswith("der("))]
        return [name for name in names if name in continuous]

    matching = Matching(edges)
    extra = matching.extend(dae.equations)
    missing = [name for name in unknowns if name not in matching.equation_of]
    if not extra and not missing:
        return
    offset = eliminated - sum(name.startswith("$") for name in unknowns)
    counts = f"{counted(len(dae.equations) + offset, 'equation')} for {counted(len(unknowns) + offset, 'unknown')}"
    sentences = [f"{counts}." if len(extra) != len(missing) else f"the model is singular, although it has {counts}."]
    if missing:
        sentences.append(_undetermined(missing, matching, dae.equations))
    if extra:
        sentences.append(overdetermined(extra, matching))
    raise InputError(" ".join(sentences), file=dae.declarations[missing[0]].origin if missing else extra[0].origin)


def _undetermined(missing: list[str], matching: Matching[Equation], equations: list[Equation]) -> str:
    users = defaultdict(list)
    for equation in equations:
        for name in matching.edges(equation):
            users[name].append(equation)
    reached, seen = list(missing), set(missing)
    for name in reached:
        for equation in users[name]:
            if (other := matching.unknown_of[equation]) not in seen:
                seen.add(other)
                reached.append(other)
    if len(reached) == len(missing):
        return f"Nothing determines {listed(missing)}."
    places = listed(matching.equation_of[name].origin for name in reached[len(missing) :])
    return f"Nothing determines {listed(missing)}: too few equations ({places}) hold {listed(reached)}."


def overdetermined(extra: list[Equation], matching: Matching[Equation]) -> str:
    reached = [name for equation in extra[:8] for name in matching.augment(equation) or ()]
    places = listed(equation.origin for equation in [*extra, *(matching.equation_of[name] for name in reached)])
    if not reached:
        return f"No unknown is left for the equation at {places}."
    return f"Too many equations determine {listed(reached)}: see {places}."
