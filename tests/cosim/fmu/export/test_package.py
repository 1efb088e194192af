"""The FMU as a file: its description, its defaults, its platforms, and the cache."""

import importlib.util
import zipfile

import fmpy
import pytest
from fmpy.validation import validate_fmu

from cosim.errors import InputError
from cosim.fmu.export import cached_fmu, export_fmu, start_values
from cosim.modelica import loads
from cosim.toolchain import Compiler

HEATER = """
model Heater "A heated mass"
  type Setting = enumeration(low, high);
  parameter Setting setting = Setting.low;
  parameter Real C(unit = "J/K", min = 1) = 100 "Heat capacity";
  parameter Real T0(unit = "K") = 300;
  parameter Integer elements = 2;
  constant Real power(unit = "W") = 50;
  output Real T(unit = "K", displayUnit = "degC", start = T0, fixed = true, nominal = 300);
  Real E(unit = "J", displayUnit = "kW.h", start = 0, fixed = true);
equation
  der(E) = elements*power*Integer(setting);
  C*der(T) = der(E);
  annotation(experiment(StopTime = 10, Tolerance = 1e-7));
end Heater;
"""
AWKWARD = r"""
model 'My */ model' "<b> & \"quotes\" ??/ %s"
  output Real 'x */ ??/ <1>'(start = 1, fixed = true) "Température */ \\ \n ]]> \a";
equation
  der('x */ ??/ <1>') = -1;
  assert('x */ ??/ <1>' > 0.5, "100% %n %s */ \" é ??/");
end 'My */ model';
"""


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_description_keeps_units_limits_and_the_experiment(instantiate, fmi):
    fmu = instantiate(HEATER, fmi)
    C, T = fmu.variables["C"], fmu.variables["T"]
    assert (C.description, float(C.min), C.variability) == ("Heat capacity", 1, "tunable")
    assert (T.unit, T.displayUnit, float(T.nominal), T.causality) == ("K", "degC", 300, "output")
    assert fmu.variables["power"].variability == "constant"
    assert [item.name for item in fmu.variables["setting"].declaredType.items] == ["low", "high"]
    units = {unit.name: unit for unit in fmu.description.unitDefinitions}
    base, celsius = units["J/K"].baseUnit, units["K"].displayUnits[0]
    assert (base.kg, base.m, base.s, base.K, base.factor) == (1, 2, -2, -1, 1)
    assert 300 * celsius.factor + celsius.offset == pytest.approx(26.85)
    assert 3.6e6 * units["J"].displayUnits[0].factor == pytest.approx(1)
    assert float(fmu.description.defaultExperiment.stopTime) == 10


def test_the_present_values_become_the_defaults(tmp_path):
    model = loads(HEATER).with_values(parameters={"C": 50, "T0": "20 degC", "setting": "high"})
    result = fmpy.simulate_fmu(str(export_fmu(model, tmp_path / "new folder" / "heater.fmu")))
    assert result["T"][[0, -1]] == pytest.approx([293.15, 333.15])


def test_other_values_share_the_cached_fmu_and_compile_nothing(instantiate, monkeypatch):
    model = loads(HEATER)
    folder = cached_fmu(model)
    monkeypatch.delattr(Compiler, "run")
    for changes, T, E in [
        ({}, 310, 1000),
        ({"parameters": {"C": 20, "T0": 280}}, 330, 1000),
        ({"start": {"E": 5}}, 310, 1005),
    ]:
        variant = model.with_values(**changes)
        assert cached_fmu(variant) == folder
        fmu = instantiate(folder).start(**start_values(variant) | {"setting": 1, "elements": 2}).step(10)
        assert (fmu["T"], fmu["E"]) == pytest.approx((T, E))


@pytest.mark.parametrize("fmi", [2, 3])
def test_names_and_messages_stay_text(unpack, instantiate, fmi):
    assert validate_fmu(unpack(AWKWARD, fmi)) == []
    fmu = instantiate(AWKWARD, fmi).start()
    assert fmu.description.description == '<b> & "quotes" ??/ %s'
    assert fmu.variables["'x */ ??/ <1>'"].description.startswith("Température */ \\ \n ]]>")
    with pytest.raises(fmpy.fmi1.FMICallException):
        fmu.step(1)
    assert fmu.log[-1].endswith('100% %n %s */ " é ??/')


def test_the_same_model_gives_the_same_bytes(tmp_path):
    first, second = (export_fmu(loads(HEATER), tmp_path / name) for name in ("a.fmu", "b.fmu"))
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Heater.mo", {}, "must end in .fmu"),
        ("a.fmu", {"fmi": 1}, "Choose 2 or 3"),
        ("a.fmu", {"platforms": ["window"]}, 'Did you mean "windows"'),
        ("folder.fmu", {}, "cannot be written"),
    ],
)
def test_bad_arguments_are_refused_and_leave_nothing_behind(tmp_path, name, options, message):
    (tmp_path / "folder.fmu").mkdir()
    with pytest.raises(InputError, match=message):
        export_fmu(loads(HEATER), tmp_path / name, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["folder.fmu"]


def test_a_missing_compiler_is_explained_and_the_old_file_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "heater.fmu"
    path.write_text("old")
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="no-such-compiler"):
        export_fmu(loads(HEATER), path)
    assert path.read_text() == "old"


@pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="needs the `cc` extra")
def test_binaries_for_other_platforms_have_their_formats(tmp_path):
    path = export_fmu(loads(HEATER), tmp_path / "heater.fmu", fmi=3, platforms=["aarch64-darwin"])
    library = zipfile.ZipFile(path).read("binaries/aarch64-darwin/Heater.dylib")
    assert library.startswith(bytes.fromhex("cffaedfe0c000001"))  # Mach-O, for 64-bit ARM
