"""What is wrong or unsupported is refused by name, at its line."""

import warnings

import pytest

from cosim.errors import FmuloopWarning, InputError, RunError

PINS = "connector Pin Real v; flow Real i; end Pin; connector Port Real T; flow Real Q; end Port;"

# Each fault is on line 2.
CASES = {
    "syntax": ("Real x;\n Real y Real z;", ["syntax error", "semicolon"]),
    "an assignment among equations": ("Real x; equation\n x := 1;", ['Equations take "="']),
    "a misspelt name": ("Real level; equation\n der(levl) = 1;", ['"levl" is not defined', 'mean "level"']),
    "a class that our subset lacks": ("\n Modelica.Blocks.Sources.Step step;", ["Sources.Step", "MODELICAPATH"]),
    "an unknown modifier": ("model C parameter Real k = 1; end C;\n C c(kk = 2);", ['"kk"']),
    "a type": ("Real x; equation\n x = true;", ["Real", "Boolean"]),
    "too few equations": ("Real x;\n Real dp; equation der(x) = 1;", ["1 equation for 2 unknowns", "determines dp"]),
    "too many equations": ("Real x; equation x = 1;\n x = time;", ["2 equations for 1 unknown", "x", ":1"]),
    "a singular structure": (
        "Real x, y;\n Real z; equation x + y = 1; x - y = 2; x = 3*y;",
        ["singular", "z", "x and y"],
    ),
    "unlike connectors": (PINS + "Pin a; Port b; equation\n connect(a, b);", ["v and i", "T and Q"]),
    "contradictory starts": (
        "\n Real x(start = 1, fixed = true); initial equation x = 2; equation der(x) = 1;",
        ["x is to start at 1", "make it 2"],
    ),
    "contradictory starts of aliases": (
        "Real x(start = 1, fixed = true);\n Real y(start = 2, fixed = true); equation der(x) = 1; y = x;",
        ["y is to start at 2"],
    ),
    "a minimum above a maximum": ("\n Real x(min = 2, max = 1) = 1;", ["min of x"]),
    "the derivative of an input": ("input Real u; Real y; equation\n y = der(u);", ["derivative of the input u"]),
    "an input that a constraint differentiates": (
        "input Real u; Real v, i; equation i = der(v);\n v = u;",
        ["input u to reduce the index"],
    ),
    "a loop of Booleans": ("Boolean a, b; equation\n a = not b; b = a and time > 1;", ["pre()"]),
    "a state that may not be one": (
        "\n Real x(stateSelect = StateSelect.never); equation der(x) = 1;",
        ["x has to be a state"],
    ),
    "reinit of no state": ("Real x = time; equation\n when x > 1 then reinit(x, 0); end when;", ["reinit", "x"]),
    "delay": ("Real y; equation\n y = delay(time, 1.0);", ["delay() is not supported"]),
    "delay by a whole number": ("Real y; equation\n y = delay(time, 1);", ["delay() is not supported"]),
    "an external function": (
        'function f input Real x; output Real y; external "C" y = g(x); end f;\n Real y = f(time);',
        ["f is an external function"],
    ),
    "two results of no function": ("Real a, b; equation\n (a, b) = sin(time);", ["several results"]),
    "clocks": ("Real x(start = 0); equation\n when Clock(0.1) then x = previous(x) + 1; end when;", ["clocked"]),
    "a loop whose range moves": (
        """function f input Real x; output Real y = 0;
        algorithm for i in 1:integer(x) loop y := y + i; end for; end f; Real y = f(time);""",
        ["ranges of for-loops"],
    ),
    "recursion on a variable": (
        """function f input Real x; output Real y;
        algorithm y := if x < 1 then x else f(x/2); end f; Real y = f(time);""",
        ["f nest deeper"],
    ),
    "pre of a continuous variable": ("Real x; equation\n der(x) = pre(x);", ["pre(x)", "when-clause"]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_message_has_the_cause_and_the_line(build, case, capfd):
    body, words = CASES[case]
    with pytest.raises(InputError) as caught:
        build(body)
    assert caught.value.file == "<text>:2"
    assert [word for word in words if word not in caught.value.cause] == []
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "body",
    [
        "Real x[100000000]; equation der(x) = -x;",
        "model C Real x = 1; end C; model D parameter Integer n = 1; C c[n, n + 1]; end D; D d(n = 30000);",
        "Real x; equation for i in 1:1000000000 loop x = i; end for;",
        "model A0 Real x; end A0; A39 a;" + "".join(f"model A{k} A{k - 1} a, b; end A{k};" for k in range(1, 40)),
    ],
)
def test_a_huge_model_is_refused_before_it_is_flattened(build, body):
    with pytest.raises(InputError, match="limit of 50,000"):
        build(body)


def test_a_structural_parameter_cannot_pass_the_size_limit(build):
    model = build("parameter Integer n = 1; model C Real x = 1; end C; C c[n];")
    with pytest.raises(InputError, match="limit of 50,000"):
        model.with_values(parameters={"n": 10**8})


def test_an_overloaded_operator_is_refused_rather_than_applied_to_the_fields(build):
    record = """operator record C Real re;
        encapsulated operator function '+' import C; input C a; input C b; output C c;
        algorithm c := C(a.re*b.re); end '+'; end C;"""
    with pytest.raises(InputError, match="operators on records"):
        build("C a = C(time), b = a + a;", record)


def test_deep_brackets_are_refused(build):
    with pytest.raises(InputError, match="nested deeper"):
        build(f"Real x = {'(' * 5000}1{')' * 5000};")


def test_a_failed_initialisation_names_the_worst_residual(build):
    model = build("Real x(start = 1), y; equation y = 2;\n x^2 + y = 0;")
    with pytest.raises(RunError, match=r"for x\. The worst residuals are 2 at <text>:2"):
        model.start_point()


@pytest.mark.parametrize(
    ("equation", "units"), [("der(x) = m", '"m.s-1" against "kg"'), ("p = q", '"bar" against "Pa"')]
)
def test_a_unit_mismatch_is_a_warning_also_from_the_cache(build, equation, units):
    body = 'input Real m(unit = "kg"), q(unit = "Pa"); Real x(unit = "m"), p(unit = "bar"); equation\n'
    body += f"{equation};\n {'p = 1' if 'x' in equation else 'x = 1'};"
    for _ in range(2):
        with pytest.warns(FmuloopWarning, match=f"<text>:2: .*{units}"):
            build(body)


def test_units_that_agree_or_are_unknown_give_no_warning(build):
    with warnings.catch_warnings():
        warnings.simplefilter("error", FmuloopWarning)
        build("""input Real m(unit = "kg"), r(unit = "m"), w(unit = "rad/s"), k;
            Real E(unit = "J") = m*(r*w)^2, F(unit = "N") = 9.81*m + k*r, v(unit = "m/s") = sqrt(E/m)*cos(w*time);""")
