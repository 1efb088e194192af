"""The folder of C that `generate` writes, used as a firmware engineer would use it."""

import dataclasses
import shutil
import subprocess
import sys

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from hypothesis import given
from hypothesis import strategies as st

import fmuloop as fl
from cosim.linear.plant import LinearPlant
from cosim.toolchain import find_compiler, shared_library
from embedded.codegen.folder import generate
from embedded.codegen.signals import as_comment, distinct, identifier
from embedded.targets.cortex import CORES
from embedded.targets.emulator import Machine
from tests.embedded.local_board import SANITIZERS, STRICT
from tests.embedded.small_loop import cart_controller, cart_observer, drive

BOTH = """#include "cart/cart.h"
#include "odd/time_mpc.h"
#include <stdio.h>
int main(void) {
    static cart_state a; static time_mpc_state b;
    cart_settings wishes = cart_default_settings;
    cart_readings here = {0}; cart_results force;
    time_mpc_readings there = {0}; time_mpc_results other;
    cart_init(&a); time_mpc_init(&b);
    wishes.setpoint.position = -3; there.T_1 = 1; there.int_ = 0;
    if (cart_step(&a, &here, &wishes, &force) != CART_SOLVED) return 1;
    if (time_mpc_step(&b, &there, &time_mpc_default_settings, &other) != TIME_MPC_SOLVED) return 1;
    printf("%g %d", (double)force.input.force, other.input.valve_u < 0);
    return 0;
}
"""


def shell(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated") / "cart"
    return generate(cart_controller(), folder, estimator=cart_observer(), run=drive, prefix="Cart", fmu=True)


def test_the_code_verifies_itself_against_another_solver(cart):
    assert cart.passed
    assert "DAQP" in cart.verification.reference
    assert cart.verification.difference < 1e-7
    assert (cart.folder / "README.md").read_text() == cart.report


def test_verification_fails_if_the_loops_differ(tmp_path, cart):
    seeds = iter(range(2))
    run = lambda controller, estimator: drive(controller, estimator, seed=next(seeds))  # noqa: E731
    generated = generate(cart_controller(), tmp_path, estimator=cart_observer(), run=run)
    assert not generated.passed
    assert "Verification: FAILED" in generated.report
    assert not dataclasses.replace(cart.verification, difference=1.0, by_cost=True, costs=(1.02, 1.0)).passed


def test_the_test_bench_passes_under_make_and_catches_a_wrong_constant(cart, tmp_path):
    folder = shutil.copytree(cart.folder, tmp_path / "copy")
    assert "passed: 41 samples" in shell(folder, "make", "test", "CFLAGS=-O0").stdout
    source = folder / "cart.c"
    source.write_text(source.read_text().replace(".force = 0.7,", ".force = 0.69,"))
    done = shell(folder, "make", "test", "CFLAGS=-O0")
    assert done.returncode
    assert "FAILED at sample" in done.stdout


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
def test_it_builds_with_cmake(cart, tmp_path):
    for command in (["cmake", cart.folder], ["cmake", "--build", "."], ["ctest", "--no-tests=error"]):
        assert (done := shell(tmp_path, *command)).returncode == 0, done.stdout + done.stderr


def test_two_controllers_link_together_whatever_their_names(cart):
    # The plant is unstable, so that a replay without it would drift away.
    model = fl.LinearModel([[3, 1], [0, -1]], [[0], [1]], states=["T[1]", "int"], inputs=["valve.u"])
    outputs = {"T[1]": fl.Output(setpoint=[[0, 0], [1, 1]], preview=True)}
    problem = fl.Problem(
        model, sample_time=0.1, horizon=20, inputs={"valve.u": fl.Input(move_weight=1e-3)}, outputs=outputs
    )
    run = lambda controller, _: fl.run(LinearPlant(model), controller, stop_time=30)  # noqa: E731
    root = cart.folder.parent
    assert generate(fl.LinearMPC(problem), root / "odd", run=run, prefix="time", precision="single").passed
    (root / "both.c").write_text(BOTH)
    sources = [str(path) for path in root.glob("*/*.c")]
    find_compiler().run([*STRICT, "both.c", *sources, "-lm", "-o", "both"], root)
    assert shell(root, "./both").stdout == "-0.3 1"


def test_its_firmware_runs_as_a_board_on_a_serial_port(cart, tmp_path, arm_tools):
    folder = shutil.copytree(cart.folder, tmp_path / "copy")
    assert (done := shell(folder, "make", "firmware")).returncode == 0, done.stderr
    machine = Machine(folder / "cart.elf", CORES["m7"])
    result = drive(fl.deploy(cart_controller(), f"serial:{machine.port}", estimator=cart_observer(), timeout=10))
    machine.stop()
    assert result["force"] == pytest.approx(drive(cart_controller(), cart_observer())["force"], abs=1e-7)
    assert f"| Flash | {cart.footprint.flash} |" in cart.report


def test_the_fmu_is_valid_and_decides_as_the_controller_does(cart):
    path, loop = str(cart.folder / "cart.fmu"), drive(cart_controller(), cart_observer())
    assert validate_fmu(path) == []
    columns = [loop[name] for name in ("time", "measured(position)", "setpoint(position)")]
    signals = np.rec.fromarrays(columns, names="time,position,setpoint(position)")
    replay = fmpy.simulate_fmu(path, input=signals, stop_time=10, output_interval=0.25)
    assert replay["force"][1:] == pytest.approx(loop["force"][:-1], abs=1e-7)
    assert not replay["status"].any()


def test_the_bench_and_the_fmu_are_clean_under_the_sanitizers(tmp_path, monkeypatch):
    def sanitized(kind, files, flags):
        return shared_library(kind, files, [*flags, *SANITIZERS])

    monkeypatch.setattr("embedded.codegen.fmu.shared_library", sanitized)
    generate(cart_controller(), tmp_path, estimator=cart_observer(), run=drive, prefix="cart", fmu=True)
    compiler, sources = find_compiler(), [str(path) for x in ("*.c", "test/*.c") for path in tmp_path.glob(x)]
    compiler.run([*SANITIZERS, "-I.", *sources, "-lm", "-o", "bench"], tmp_path)
    runtime = compiler.run(["-print-file-name=libasan.so"], tmp_path).strip()
    # Python's own allocations would count as leaks.
    python = ["env", f"LD_PRELOAD={runtime}", "ASAN_OPTIONS=detect_leaks=0", sys.executable, "-c"]
    for command in (["./bench"], [*python, "import fmpy; fmpy.simulate_fmu('cart.fmu', stop_time=5)"]):
        done = shell(tmp_path, *command)
        assert (done.returncode, done.stderr) == (0, "")


def test_files_of_the_user_are_not_overwritten(tmp_path):
    (tmp_path / "Makefile").write_text("all:")
    with pytest.raises(fl.InputError, match="Makefile: is not fmuloop's"):
        generate(cart_controller(), tmp_path, run=drive)
    assert [path.name for path in tmp_path.iterdir()] == ["Makefile"]


@given(st.lists(st.text(st.sampled_from("a1_.[]é*/?\n"), min_size=1, max_size=4)))
def test_any_names_become_distinct_identifiers_and_harmless_comments(names):
    words = distinct(map(identifier, names))
    assert len(set(words)) == len(names)
    assert all(word.isidentifier() and word.isascii() for word in words)
    assert not any(part in as_comment("".join(names)) for part in ("*/", "/*", "??", "\n"))
