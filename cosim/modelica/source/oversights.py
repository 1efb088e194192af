"""Put right, or refuse, what rumoca leaves in a flat model without a word."""

from collections import defaultdict
from collections.abc import Sequence

from cosim.errors import InputError
from cosim.modelica.dae import listed, split_name
from cosim.modelica.source.clauses import Clause, clauses, positions, split, until_closed, walk
from cosim.modelica.source.listing import Listing
from cosim.modelica.source.outline import Class
from cosim.modelica.source.rumoca import Node


def correct(flat: Node, classes: Sequence[Class], listing: Listing) -> None:
    found = [(owner.file, clause) for owner in walk(classes) for clause in clauses(owner) if isinstance(clause, Clause)]
    _drop_outer_variables(flat, found, listing)
    _check_connections(flat, found)


def _drop_outer_variables(flat: Node, found: list[tuple[str, Clause]], listing: Listing) -> None:
    """References to an `outer` variable go to the `inner` one, yet it stays, with no equation."""
    declared = set()
    for file, clause in found:
        if positions(clause.tokens, "outer") and not positions(clause.tokens, "inner"):
            declared |= {(f"{file}:{token.line}", token.text) for token in clause.tokens}
    if not declared:
        return
    variables = flat["variables"]
    for name, variable in list(variables.items()):
        *path, (last, _) = split_name(name)
        if (listing.at_byte(variable["source_span"]), last) in declared:
            steps = name.split(".")
            if any(".".join([*steps[:depth], last]) in variables for depth in range(len(path))):
                del variables[name]


def _check_connections(flat: Node, found: list[tuple[str, Clause]]) -> None:
    """Of two connectors that differ, only the variables that both have would be joined."""
    members: dict[str, dict[str, Node]] = defaultdict(dict)  # of each component, as named without subscripts
    components = defaultdict(set)  # those that hold a component of this name
    for name, variable in flat["variables"].items():
        parts = [part for part, _ in split_name(name)]
        for end in range(1, len(parts) + 1):
            members[".".join(parts[:end])][".".join(parts[end:])] = variable
    for name in members:
        parts = name.split(".")
        for start in range(len(parts)):
            components[".".join(parts[start:])].add("".join(f"{part}." for part in parts[:start]))
    for file, clause in found:
        sides = split(until_closed(clause.tokens, 2), ",")
        if clause.keyword != "connect" or len(sides) != 2 or "if" in clause.blocks:
            continue
        a, b = (".".join(part[0].text for part in split(side, ".") if part) for side in sides)
        for prefix in components[a] & components[b]:
            first, second = members[prefix + a], members[prefix + b]
            variables = [*first.values(), *second.values()]
            expandable = any(variable["from_expandable_connector"] for variable in variables)
            if first.keys() != second.keys() and not expandable and not all(v["connected"] for v in variables):
                has = [listed(names) or "a single signal" for names in (first, second)]
                cause = f"{prefix}{a} and {prefix}{b} cannot be connected: one has {has[0]}, the other {has[1]}."
                raise InputError(cause, file=f"{file}:{clause.tokens[0].line}")
