"""The sources inside an FMU: strict C99, no global state, and clean under the sanitizers."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import fmpy
import pytest
from fmpy.build import build_platform_binary

from cosim.fmu.export.binaries import fmi_headers
from cosim.toolchain import find_compiler

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{fmi_headers()}"]
SANITIZED = ["-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
EVERYTHING = """
model Everything
  parameter Real k(fixed = false, start = 1), limit = 1e9;
  input Real u(start = 1);
  Real T[12](each start = 1, each fixed = true), q[12], p(start = 1);
  Real h(start = 1, fixed = true), v(start = 0, fixed = true), z(start = 1), a, b;
  discrete Real held(start = 0, fixed = true);
  Integer count(start = 0, fixed = true);
initial equation
  k^3 + k = 2*T[1];
  0 = homotopy(p^3 + p - 2, p - 3);
equation
  q[1] = u - T[1] - 0.1*q[2];
  for i in 2:12 loop
    q[i] + 0.1*q[i - 1] = T[i - 1] - T[i];
  end for;
  der(T) = 1e5*q;
  der(p) = if time < 1 then held - z else floor(a);
  z + z^3 = p + h;
  a + (2 + sin(time))*b = z;
  a - b = k;
  der(h) = v;
  der(v) = -9.81;
  when h < 0 then
    reinit(v, -0.9*pre(v));
    count = pre(count) + 1;
  end when;
  when sample(0, 0.25) then
    held = T[12];
  end when;
  assert(count < 2, "bouncing", AssertionLevel.warning);
end Everything;
"""
NO_STATES = "model Lost\n  Real x(start = 1);\nequation\n  x^2 + 0.1*sin(x) = 1 - time;\nend Lost;"


def run_sanitized(folder, fmi, scratch):
    sources = [str(Path(folder, "sources", "all.c")), str(Path(__file__).with_name("driver.c"))]
    defines = [f"-DFMI={fmi}", f"-DFMI{fmi}_OVERRIDE_FUNCTION_PREFIX"]
    find_compiler().run([*STRICT, *SANITIZED, *defines, *sources, "-o", "driver", "-lm"], scratch)
    about = fmpy.read_model_description(folder)
    arguments = map(str, [about.guid, 2, about.numberOfContinuousStates, about.numberOfEventIndicators])
    done = subprocess.run([scratch / "driver", *arguments], capture_output=True, text=True, timeout=60)
    assert "Sanitizer" not in done.stderr and "runtime error" not in done.stderr, done.stderr[-3000:]
    return done


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_model_with_every_feature_runs_clean_and_as_its_binary_does(unpack, instantiate, fmi, tmp_path):
    done = run_sanitized(unpack(EVERYTHING, fmi), fmi, tmp_path)
    assert done.returncode == 0, done.stderr[-3000:]
    fmu = instantiate(EVERYTHING, fmi).start().step(0.04, 50)
    expected = [fmu[unknown.variable.derivative.name] for unknown in fmu.description.derivatives]
    assert [float(line) for line in done.stdout.split()] == pytest.approx(expected, abs=1e-6)


def test_a_failing_model_without_states_runs_clean(unpack, tmp_path):
    assert "no solution was found for x" in run_sanitized(unpack(NO_STATES), 2, tmp_path).stderr


def test_fmpy_builds_the_sources_with_all_warnings_as_errors(unpack, instantiate, tmp_path, monkeypatch):
    folder = shutil.copytree(unpack(EVERYTHING, 3), tmp_path / "fmu", ignore=shutil.ignore_patterns("binaries"))
    monkeypatch.setenv("PATH", f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}")  # FMPy's own CMake
    build_platform_binary(folder, all_warnings=True, cmake_options={"CMAKE_COMPILE_WARNING_AS_ERROR:BOOL": "ON"})
    built, shipped = (instantiate(source, 3).start().step(2)["p"] for source in (folder, EVERYTHING))
    assert built == pytest.approx(shipped, abs=1e-6)


def test_the_sources_hold_no_writable_data_and_define_only_prefixed_fmi_functions(unpack, tmp_path):
    source = str(Path(unpack(EVERYTHING, 3), "sources", "all.c"))
    find_compiler().run([*STRICT, "-fno-pic", "-c", source, "-o", "all.o"], tmp_path)
    listing = subprocess.run(["nm", "--defined-only", tmp_path / "all.o"], capture_output=True, text=True, check=True)
    symbols = [line.split()[1:] for line in listing.stdout.splitlines()]
    assert [name for kind, name in symbols if kind in "bBdDC"] == []
    assert {name.partition("fmi3")[0] for kind, name in symbols if kind.isupper()} == {"Everything_"}
