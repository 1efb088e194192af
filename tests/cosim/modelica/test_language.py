"""Each construct gives the value that a reader of the model works out by hand, here at time 0.5."""

import math

import pytest

TABLE = "{0, 0.2, 1, 3}"
LOOK_UP = "function find input Real x; input Real t[:]; output Real y;"
PIPES = """
connector Port Real p; flow Real m; stream Real h; end Port;
model Source parameter Real m, h; Port a; equation a.m = -m; a.h = h; end Source;
model Sink Port a; Real h = inStream(a.h), H = a.m*actualStream(a.h); equation a.p = 0; a.h = 0; end Sink;
model Heater Port a, b;
equation a.m + b.m = 0; a.p - b.p = a.m; a.h = inStream(b.h); b.h = inStream(a.h) + 1; end Heater;
"""

CASES = {
    "an equation in any arrangement": ("Real y; equation 3 = (y - time)/2 + 1;", {"y": 4.5}),
    "matrices": (
        "parameter Real A[2, 2] = [1, 2; 3, 4]; Real x[2] = {time, 1}, y[2] = A*x, z[2] = x*A, s = x*x, P[2, 2] = A^2;",
        {"y[1]": 2.5, "y[2]": 5.5, "z[1]": 3.5, "z[2]": 5, "s": 1.25, "P[2,1]": 15},
    ),
    "array functions": (
        """Real v[4] = cat(1, linspace(0, time, 3), {2}), c[3] = cross({1, 0, 0}, {0, time, 0});
        Real T[2, 3] = transpose([1, 2; 3, 4; 5, time]), w[2] = v[2:3] .* v[3:end];
        Real m = max(v) + min(v) + product(w);""",
        {"v[2]": 0.25, "c[3]": 0.5, "T[2,3]": 0.5, "T[1,2]": 3, "w[1]": 0.125, "m": 2.125},
    ),
    "a reduction and a comprehension of two indices": (
        "Real A[3, 2] = {10*i + j*time for i in 1:2, j in 1:3}, s = sum(i^2*time for i in 1:3);",
        {"A[3,1]": 11.5, "A[1,2]": 20.5, "s": 7},
    ),
    "every pass of a long for-equation": (
        """Real T[9](start = {i^2 for i in 1:9});
        equation der(T[1]) = 0; for i in 2:9 loop der(T[i]) = T[i - 1] - T[i]; end for;""",
        {f"der(T[{i}])": 1 - 2 * i for i in range(2, 10)},
    ),
    "every pass of nested loops in a component": (
        """model Plate parameter Real k = 2; Real T[5, 4](start = {10*i + j for j in 1:4, i in 1:5}), v[5, 2];
        equation for i in 1:5 loop for j in 1:4 loop der(T[i, j]) = k*T[i, j] + i*j; end for; end for;
        for i in 1:5 loop der(v[i, :]) = {i, T[i, 2]}; end for; end Plate; Plate plate[2](k = {2, 3});""",
        {"der(plate[1].T[4,3])": 98, "der(plate[2].T[5,4])": 182, "der(plate[2].v[4,2])": 42},
    ),
    "rounding": (
        """Real x = -7*time, a = floor(x), b = ceil(x), c = div(x, 2), d = mod(x, 2), e = rem(x, 2);
        Integer n = integer(x);""",
        {"a": -4, "b": -3, "c": -1, "d": 0.5, "e": -1.5, "n": -4},
    ),
    "an if-equation whose branches solve for different variables": (
        "Real y, z; equation if time > 1 then y = 1; z = y; else y + z = 3; y = 2*z; end if;",
        {"y": 2, "z": 1},
    ),
    "an algorithm that reads what it has assigned": (
        """Real v[3] = {1, 2, 3}*time, s, y;
        algorithm s := 0; for i in 1:3 loop s := s + v[i]; end for; y := s; if y > 2 then y := 2*y; end if; s := -s;""",
        {"s": -3, "y": 6},
    ),
    "an initial algorithm": (
        "parameter Real p(fixed = false); Real x; initial algorithm p := 2; x := p + 1; equation der(x) = -p*x;",
        {"x": 3, "der(x)": -6},
    ),
    "the derivative of an expression": (
        "Real m(start = 2), T(start = 3), x(start = 1); equation der(m) = 1; der(m*T) = 5; der(der(x)) = -4*x;",
        {"der(T)": 1, "der(der(x))": -4},
    ),
    "a search with break": (
        f"""{LOOK_UP} algorithm y := 0; for k in 1:size(t, 1) loop y := y + 1; if x < t[k] then break; end if; end for;
        end find; Real a = find(time, {TABLE}), b = find(100*time, {TABLE});""",
        {"a": 3, "b": 4},
    ),
    "a search with return": (
        f"""{LOOK_UP} algorithm for k in 1:size(t, 1) loop if x < t[k] then y := k; return; end if; end for; y := -1;
        end find; Real a = find(time, {TABLE}), b = find(100*time, {TABLE}); parameter Real c = find(2, {TABLE});""",
        {"a": 3, "b": -1, "c": 4},
    ),
    "a search with while, and two results": (
        f"""{LOOK_UP} output Integer i = 1; algorithm while x > t[i + 1] loop i := i + 1; end while;
        y := (x - t[i])/(t[i + 1] - t[i]); end find; Real y; Integer i; equation (y, i) = find(time, {TABLE});""",
        {"y": 0.375, "i": 2},
    ),
    "a search wherever it is called from": (
        f"""{LOOK_UP} algorithm y := 1; while x > t[integer(y)] loop y := y + 1; end while; end find;
        model C parameter Real k; Real x(start = find(2, {TABLE})); equation der(x) = k; end C;
        C c(k = find(0.1, {TABLE})); Real y; equation if find(time, {TABLE}) > 2 then y = 1; else y = 2; end if;""",
        {"c.x": 4, "der(c.x)": 2, "y": 1},
    ),
    "several results in an algorithm": (
        """function f input Real x; output Real a = x; output Real b = 2*x; end f;
        Real a, v[2]; algorithm (a, v[1]) := f(time); (, v[2]) := f(v[1]);""",
        {"a": 0.5, "v[1]": 1, "v[2]": 2},
    ),
    "an iteration that ends on a tolerance": (
        """function root input Real a; output Real x = a + 1; protected Real step = 1;
        algorithm while abs(step) > 1e-12 loop step := (x*x - a)/(2*x); x := x - step; end while; end root;
        Real y = root(4*time);""",
        {"y": math.sqrt(2)},
    ),
    "recursion": (
        """function power input Real x; input Integer n; output Real y;
        algorithm y := if n == 0 then 1 else x*power(x, n - 1); end power; Real y = power(time, 3);""",
        {"y": 0.125},
    ),
    "default, named and vectorised arguments": (
        """function f input Real x; input Real k = 2*x; output Real y = k*x; end f;
        Real a = f(time), b = f(k = 3, x = time), c[2] = f({time, 1});""",
        {"a": 0.5, "b": 1.5, "c[2]": 2},
    ),
    "a function of an array in a component's declaration": (
        """function line input Real a[2]; input Real x; output Real y; algorithm y := a[1] + x*a[2]; end line;
        model C Real v = line({1.0, 2.0}, time); end C; C c;""",
        {"c.v": 2},
    ),
    "records": (
        """record R Real a; Real b; end R;
        function swap input R r; output R s; algorithm s.a := r.b; s.b := r.a; end swap;
        parameter R table[2] = {R(1, 2), R(3, 4)}; R p, q; Real s = sum(table.b);
        equation p = swap(R(time, table[2].a)); q = p;""",
        {"q.a": 3, "q.b": 0.5, "s": 6},
    ),
    "enumerations": (
        """type Mode = enumeration(off, slow "Half speed", fast); parameter Mode chosen = Mode.slow;
        parameter Real speed[Mode] = {0, 5, 10}; Mode mode = if time > 0.2 then Mode.fast else Mode.off;
        Real y = speed[mode] + speed[chosen]; Integer k = Integer(mode);""",
        {"y": 15, "k": 3},
    ),
    "inheritance and redeclaration": (
        """partial model Base Real y; end Base; model One extends Base; equation y = 1; end One;
        model Gain extends Base; parameter Real k = 2; equation y = k*time; end Gain;
        model Holder replaceable One part constrainedby Base; end Holder; Holder a, b(redeclare Gain part(k = 6));""",
        {"a.part.y": 1, "b.part.y": 3},
    ),
    "inner and outer": (
        """model World parameter Real g = 9; end World;
        model Body outer World world; outer Real T; outer parameter Real k; Real y = world.g + k*T; end Body;
        inner World world(g = 3); inner Real T = time; inner parameter Real k = 4; Body body;""",
        {"body.y": 5},
    ),
    "a conditional connector": (
        """connector In = input Real; connector Out = output Real;
        model Valve parameter Boolean driven = false; In u if driven; Real y = opening; protected In opening;
        equation connect(u, opening); if not driven then opening = 1; end if; end Valve;
        model Ramp Out y = time; end Ramp; Ramp ramp; Valve a, b(driven = true); equation connect(ramp.y, b.u);""",
        {"a.y": 1, "b.y": 0.5},
    ),
    "arrays of connectors": (
        """connector Port Real T; flow Real Q; end Port;
        model Node Port p[2]; Real T(start = 1); equation der(T) = sum(p.Q); p.T = fill(T, 2); end Node;
        model Heater parameter Real Q; Port p; equation p.Q = -Q; end Heater;
        Node node; Heater heater[2](Q = {3, 4}); equation connect(node.p, heater.p);""",
        {"der(node.T)": 7},
    ),
    "streams that mix": (
        PIPES
        + """Source a(m = 1, h = 10), b(m = 3, h = 20); Heater heater; Sink sink;
        equation connect(a.a, heater.a); connect(b.a, heater.a); connect(heater.b, sink.a);""",
        {"sink.h": 18.5, "sink.H": 74},
    ),
    "quoted names and any language": (
        """Real 'flow rate [l/s]'(start = 2) "Débit 流量"; equation der('flow rate [l/s]') = -'flow rate [l/s]';""",
        {"der('flow rate [l/s]')": -2},
    ),
    "an array with no elements": (
        "parameter Integer n = 0; Real x[n], y = sum(x) + 1; equation der(x) = -x;",
        {"y": 1},
    ),
    "a parameter that rules out a subscript": (
        "parameter Real limit = 0; Real v[1] = {time}, y = if limit > 0 then v[integer(limit)] else 7;",
        {"y": 7},
    ),
    "our part of the standard library": (
        """import SI = Modelica.SIunits; import Modelica.Constants.pi; extends Modelica.Icons.Example;
        SI.Temperature T = SI.Conversions.from_degC(20); Modelica.Units.SI.Angle a = Modelica.Math.asin(time)/pi;
        Real y = Modelica.Math.Vectors.interpolate({0, 1, 2}, {0, 2, 3}, 3*time), h = Modelica.Math.asinh(time);
        equation when time > 1 then Modelica.Utilities.Streams.print("late"); end when;""",
        {"T": 293.15, "a": 1 / 6, "y": 2.5, "h": math.asinh(0.5)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_it_means_what_modelica_says(build, read, case):
    body, expected = CASES[case]
    assert read(build(body), *expected, time=0.5) == pytest.approx(list(expected.values()), rel=1e-9, abs=1e-9)


def test_declarations_keep_their_attributes(build):
    model = build(r"""
        "A tank" parameter Real top(unit = "m") = 2; final parameter Real half = top/2;
        output Real h(unit = "m", displayUnit = "mm", start = half, min = 0, max = top, nominal = half) "a \\ \"b\" é";
        input Real q = 0.3; Modelica.Blocks.Interfaces.RealInput valve(start = 1);
        equation der(h) = q - valve*h;
        annotation(Documentation(info = "experiment(StopTime = 1)"), experiment(StopTime = 10*6e1, Interval = 1/2));""")
    h = model.variables["h"]
    assert (h.unit, h.display_unit, h.description) == ("m", "mm", 'a \\ "b" é')
    assert (h.start, h.min, h.max, h.nominal) == (1, 0, 2, 1)
    assert (model.description, model.states, model.inputs, model.outputs) == ("A tank", ("h",), ("q", "valve"), ("h",))
    assert (model.parameters, model.start_point().u.tolist()) == ({"top": 2}, [0.3, 1])
    assert (model.experiment.stop_time, model.experiment.interval, model.experiment.tolerance) == (600, 0.5, None)
    assert model.variables["der(h)"].unit == "m/s"
