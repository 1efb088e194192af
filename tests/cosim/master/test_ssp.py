"""SSP files, and several models as one model."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cosim.errors import FmuloopWarning, InputError
from cosim.linear import linearize
from cosim.master.model import CoupledModel
from cosim.modelica import loads
from cosim.plants import load, open_plant
from tests.cosim.fmu.handmade import lag, packed, simulate


def connectors(**kinds):
    entries = "".join(f'<Connector name="{name}" kind="{kind}"/>' for name, kind in kinds.items())
    return f"<Connectors>{entries}</Connectors>"


def values(**numbers):
    entries = "".join(
        f'<Parameter name="{name}"><Real value="{value}"/></Parameter>' for name, value in numbers.items()
    )
    return f"<ParameterSet><Parameters>{entries}</Parameters></ParameterSet>"


def binding(**numbers):
    inline = f"<ParameterBinding><ParameterValues>{values(**numbers)}</ParameterValues></ParameterBinding>"
    return f"<ParameterBindings>{inline}</ParameterBindings>"


def description(source="resources/Lag%20unit.fmu"):
    """A mass on a spring of stiffness 2 · 2, with the spring in a subsystem and one connection written backwards."""
    return f"""<SystemStructureDescription xmlns="http://ssp-standard.org/SSP1/SystemStructureDescription" name="Swing">
<System name="top">
<ParameterBindings><ParameterBinding source="resources/top.ssv"><ParameterMapping><ParameterMapping>
  <MappingEntry source="half" target="sub.k"><LinearTransformation factor="2"/></MappingEntry>
  <MappingEntry source="reach" target="mass.s"/>
</ParameterMapping></ParameterMapping></ParameterBinding></ParameterBindings>
<Elements>
  <Component name="mass" source="{source}" implementation="ModelExchange">
    {connectors(s="output", u="input")}{binding(a=0, s=9, unknown=1)}
  </Component>
  <System name="sub">{connectors(position="input", force="output", k="parameter")}
    <Elements>
      <Component name="spring" source="{source}">
        {connectors(y="output", u="input", d="parameter")}{binding(c=0)}
      </Component>
    </Elements>
    <Connections>
      <Connection startConnector="position" endElement="spring" endConnector="u"/>
      <Connection startConnector="k" endElement="spring" endConnector="d"/>
      <Connection startElement="spring" startConnector="y" endConnector="force">
        <LinearTransformation factor="-2"/>
      </Connection>
    </Connections>
  </System>
</Elements>
<Connections>
  <Connection startElement="mass" startConnector="s" endElement="sub" endConnector="position"/>
  <Connection startElement="mass" startConnector="u" endElement="sub" endConnector="force"/>
</Connections>
</System><DefaultExperiment stopTime="1.5"/></SystemStructureDescription>"""


def files(text):
    fmu = lag().read_bytes()
    return {"SystemStructure.ssd": text, "resources/Lag unit.fmu": fmu, "resources/top.ssv": values(half=1, reach=3)}


def test_an_ssp_runs_with_its_subsystems_bindings_and_transformations():
    plant = open_plant(packed("Swing.ssp", files(description())), tolerance=1e-4)
    assert (plant.name, plant.experiment.stop_time) == ("Swing", 1.5)
    t, s = simulate(plant, 1.5, 0.5, ["mass.s"])
    assert_allclose(s, 3 * np.cos(2 * t), atol=2e-3)


def test_a_loose_ssd_takes_other_parameters_and_is_a_model_too(tmp_path):
    (tmp_path / "resources").mkdir()
    for name, content in files(description()).items():
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    model = load(tmp_path / "SystemStructure.ssd").with_values(parameters={"sub.spring.d": 5})
    assert model.variables["sub.spring.d"].start == 5
    assert model.variables["mass.s"].start == 3
    with pytest.warns(FmuloopWarning, match="has events"):
        linear = linearize(model)
    assert linear.states[:2] == ("mass.x", "mass.s")
    assert_allclose(linear.A[:2, :2], [[0, -10], [1, 0]], atol=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (description("../Lag.fmu"), "leaves the archive"),
        (description("https://example.invalid/Lag.fmu"), "is not a file"),
        (description("resources/Other.fmu"), r"mass \(resources/Other\.fmu\): no such file"),
        (description("SystemStructure.ssd"), "include itself"),
        (description().replace('startElement="mass"', 'startElement="mas"'), '"mas", which does not exist'),
        (description().replace('startConnector="s"', 'startConnector="z"'), 'no variable "mass.z"'),
        (description().replace('factor="-2"', 'factor="two"'), "factor.*not a number"),
        ("<SystemStructureDescription/>", "has no System"),
    ],
    ids=range(8),
)
def test_a_bad_ssp_is_refused(text, message):
    with pytest.raises(InputError, match=rf"Swing\.ssp: .*{message}"):
        load(packed("Swing.ssp", files(text)))


def test_coupled_modelica_models_are_one_symbolic_model():
    tank = loads("""
        model Tank input Real u; output Real y; Real x;
        initial equation x = u;
        equation der(x) = u - x; y = x + u / 2;
        end Tank;""")
    valve = loads("model Valve input Real u; input Real r; parameter Real k = 2; output Real y = r - k * u; end Valve;")
    connections = [("tank.y", "valve.u"), ("valve.y", "tank.u"), ("tank.x", "meter.u")]
    model = CoupledModel({"tank": tank, "valve": valve, "meter": valve}, connections)
    assert (model.states, model.inputs) == (("tank.x",), ("valve.r", "meter.r"))
    dynamics, point = model.dynamics(["meter.y"], ["meter.k"]), model.start_point({"valve.r": 8})
    assert dynamics.symbolic
    assert dynamics.algebraics == ("valve.u", "tank.u")
    # x = u and u = 8 - 2 (x + u / 2)
    assert_allclose([*point.x, *point.z], [2, 3, 2])
    arguments = (0, point.x, point.z, point.u, 10)
    assert_allclose(
        ca.vertcat(*dynamics.equations(*arguments), dynamics.outputs(*arguments)), [[0], [0], [0], [-20]], atol=1e-8
    )
