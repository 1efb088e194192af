"""Find the relations whose instant is known in advance."""

from collections.abc import Set
from dataclasses import replace

import casadi as ca

from cosim.modelica.analysis.linearity import isolate
from cosim.modelica.dae import Dae, names_in
from cosim.system import TIME, Assignment, Relation, Timer


def split_relations(dae: Dae, steady: Set[str]) -> tuple[list[Relation], list[Timer], list[Assignment]]:
    """State events, time events, and the assignments that give the truth of a relation from its timers.

    `steady` holds the names that do not change between events.
    """
    relations, timers, assignments = [], [], []
    for relation in dae.relations:
        moving = set(names_in(relation.indicator)) - steady
        line = isolate(relation.indicator, dae.symbols[TIME]) if moving == {TIME} else None
        if line is None or not all(map(dae.is_parameter, names_in(line[0]))):
            relations.append(replace(relation, discrete=not moving))
            continue
        slope, offset = line
        # `isolate` may have turned the sides round.
        rising = ca.densify(ca.jacobian(relation.indicator, dae.symbols[TIME]))
        instant = ca.if_else(slope == 0, ca.inf, offset / slope)
        if rising.is_constant() and float(rising) > 0:
            timers.append(Timer(relation.name, instant, relation.strict, relation.origin))
            continue
        level = ca.substitute(relation.indicator, dae.symbols[TIME], ca.SX(0))
        truth = (
            ca.if_else(rising == 0, level > 0 if relation.strict else level >= 0, 0)
            if not rising.is_constant()
            else ca.SX(0)
        )
        # If the indicator falls, "indicator > 0" is "not time >= instant": the strictness turns round.
        for sign, strict in ((1, relation.strict), (-1, not relation.strict)):
            if not (applies := sign * rising > 0).is_zero():
                timers.append(
                    Timer(name := f"{relation.name}{'up' if sign > 0 else 'down'}", instant, strict, relation.origin)
                )
                passed = dae.symbols[name]
                truth += ca.if_else(applies, passed if sign > 0 else ca.logic_not(passed), 0)
        assignments.append(Assignment(relation.name, truth, relation.origin, discrete=True))
    return relations, timers, assignments
