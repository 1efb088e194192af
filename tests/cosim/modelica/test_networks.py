"""Random circuits and heat networks, in any order of equations, against a direct matrix solution."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

PARTS = """
connector Pin Real v; flow Real i; end Pin;
partial model TwoPin Pin p, n; Real v, i; equation v = p.v - n.v; 0 = p.i + n.i; i = p.i; end TwoPin;
model Resistor extends TwoPin; parameter Real R; equation R*i = v; end Resistor;
model Capacitor extends TwoPin; parameter Real C; equation i = C*der(v); end Capacitor;
model Source extends TwoPin; parameter Real I; equation i = -I; end Source;
model Node Pin p; equation p.i = 0; end Node;
model Ground Pin p; equation p.v = 0; end Ground;
"""


def graph(rng, nodes):
    """The edges of a connected graph on nodes 0 to `nodes`, with conductances over four decades."""
    tree = [(node, rng.randrange(node)) for node in range(1, nodes + 1)]
    more = [tuple(rng.sample(range(nodes + 1), 2)) for _ in range(rng.randrange(2 * nodes))]
    return [(a, b, 10 ** rng.uniform(-2, 2)) for a, b in tree + more]


def laplacian(edges, nodes):
    matrix = np.zeros((nodes + 1, nodes + 1))
    for a, b, weight in edges:
        matrix[[a, b, a, b], [a, b, b, a]] += [weight, weight, -weight, -weight]
    return matrix


def shuffled(rng, lines):
    return "\n".join(rng.sample(lines, len(lines)))


def circuit(rng, nodes, parts):
    """Node 0 is the ground. Each part is its class, its modifiers and its two nodes."""
    declarations = ["Ground node0;", *(f"Node node{node};" for node in range(1, nodes + 1))]
    declarations += [f"{kind} part{k}({modifiers});" for k, (kind, modifiers, _, _) in enumerate(parts)]
    wires = [
        (f"part{k}.{pin}", f"node{end}.p")
        for k, part in enumerate(parts)
        for pin, end in zip("pn", part[2:], strict=True)
    ]
    connections = ["connect({}, {});".format(*rng.sample(wire, 2)) for wire in wires]
    return f"{shuffled(rng, declarations)} equation {shuffled(rng, connections)}"


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 14))
def test_a_resistive_circuit_has_the_voltages_of_nodal_analysis(build, read, seed, nodes):
    rng = random.Random(seed)
    edges, fed = graph(rng, nodes), rng.randrange(1, nodes + 1)
    parts = [*(("Resistor", f"R = {1 / g}", a, b) for a, b, g in edges), ("Source", "I = 2", fed, 0)]
    model = build(circuit(rng, nodes, parts), PARTS)
    expected = np.linalg.solve(laplacian(edges, nodes)[1:, 1:], 2 * np.eye(nodes)[fed - 1])
    assert model.dynamics().algebraics == ()
    assert read(model, *(f"node{node}.p.v" for node in range(1, nodes + 1))) == pytest.approx(
        expected, rel=1e-7, abs=1e-9
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_loops_of_capacitors_leave_one_state_a_node(build, read, seed, nodes):
    rng = random.Random(seed)
    capacitors, resistors = graph(rng, nodes), graph(rng, nodes)
    parts = [("Capacitor", f"C = {c}, v(start = {rng.random()})", a, b) for a, b, c in capacitors]
    parts += [("Resistor", f"R = {1 / g}", a, b) for a, b, g in resistors]
    model = build(circuit(rng, nodes, parts), PARTS)
    assert len(model.states) == nodes
    v = np.array(read(model, *(f"node{node}.p.v" for node in range(1, nodes + 1))))
    rates = [0, *np.linalg.solve(laplacian(capacitors, nodes)[1:, 1:], -laplacian(resistors, nodes)[1:, 1:] @ v)]
    expected = [c * (rates[a] - rates[b]) for a, b, c in capacitors]
    assert read(model, *(f"part{k}.i" for k in range(len(capacitors)))) == pytest.approx(expected, rel=1e-6, abs=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 14))
def test_a_heat_network_starts_steady_or_follows_its_matrix(build, read, seed, nodes):
    """Node 0 is the surroundings. Some nodes store heat; of those, some start in a steady state."""
    rng = random.Random(seed)
    edges = graph(rng, nodes)
    storing = rng.sample(range(1, nodes + 1), rng.randrange(1, nodes))
    starts = {0: 280.0} | {node: rng.uniform(290, 350) for node in storing if rng.random() < 0.5}
    equations = ["T0 = 280;"]
    for k, (a, b, g) in enumerate(edges):
        equations.append(
            rng.choice([f"Q{k} = {g}*(T{a} - T{b});", f"T{b} + Q{k}/{g} = T{a};", f"0 = {g}*T{a} - Q{k} - {g}*T{b};"])
        )
    for node in range(1, nodes + 1):
        inflow = "".join(f" {'-' if node == a else '+'} Q{k}" for k, (a, b, _) in enumerate(edges) if node in (a, b))
        equations.append(f"1{inflow} = {f'3*der(T{node})' if node in storing else 0};")
    initial = [f"T{node} = {starts[node]};" if node in starts else f"der(T{node}) = 0;" for node in storing]
    names = [f"Real T{node};" for node in range(nodes + 1)] + [f"Real Q{k};" for k in range(len(edges))]
    model = build(
        f"{shuffled(rng, names)} initial equation {shuffled(rng, initial)} equation {shuffled(rng, equations)}"
    )

    G = laplacian(edges, nodes)
    A, b = G.copy(), np.ones(nodes + 1)
    for node, value in starts.items():
        A[node], b[node] = np.eye(nodes + 1)[node], value
    T = np.linalg.solve(A, b)
    assert read(model, *(f"T{node}" for node in range(nodes + 1))) == pytest.approx(T, rel=1e-8)
    assert read(model, *(f"der(T{node})" for node in storing)) == pytest.approx(
        (1 - G @ T)[storing] / 3, rel=1e-6, abs=1e-5
    )


def test_a_long_ladder_is_torn_without_losing_accuracy(build, read):
    """Solved from one end, its rounding errors would grow by 10^25."""
    edges = [edge for node in range(1, 61) for edge in ((node, node - 1, 1.0), (node, 0, 1.0))]
    parts = [*(("Resistor", "R = 1", a, b) for a, b, _ in edges), ("Source", "I = 1", 1, 0), ("Source", "I = 1", 60, 0)]
    model = build(circuit(random.Random(0), 60, parts), PARTS)
    expected = np.linalg.solve(laplacian(edges, 60)[1:, 1:], np.eye(60)[0] + np.eye(60)[59])
    assert read(model, *(f"node{node}.p.v" for node in range(1, 61))) == pytest.approx(expected, abs=1e-8)
