"""The commands, their files and their exit statuses."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from fmpy import read_model_description
from scipy.io import loadmat

import fmuloop as fl
from fmuloop.cli import main
from tests.small_plants import LAG, TANKS, write_lag


@pytest.fixture(autouse=True)
def _in_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_lag(tmp_path)


def summary(folder="out/lag"):
    return json.loads(Path(folder, "summary.json").read_text())


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_help_loads_no_numerical_package():
    script = "import sys; from fmuloop.cli import main; main(['--help']); print({'numpy', 'casadi'} & set(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "simulate" in printed
    assert printed.endswith("set()\n")


def test_list_gives_a_name_first_on_each_line(capsys):
    assert main(["list"]) == 0
    assert {"reactor", "helicopter"} <= {line.split()[0] for line in capsys.readouterr().out.splitlines()}


def test_run_writes_its_files_and_says_where(capsys):
    assert main(["run", "lag.toml", "--set", "controller.type=nmpc", "--set", "run.stop_time=4 s"]) == 0
    assert capsys.readouterr().out.endswith(f"Report: {Path('out/lag/report.html').absolute()}\n")
    assert {"results.csv", "summary.json", "report.html", "plot.png"} <= {p.name for p in Path("out/lag").iterdir()}
    assert [summary()[key] for key in ("format", "status", "samples", "seed")] == [1, "ok", 8, 3]
    assert summary()["solver"].keys() >= {"name", "failures", "iterations", "step_seconds"}


def test_a_missed_check_gives_status_1(capsys):
    assert main(["run", "lag.toml", "--set", 'checks."signals.x.final"={max="50 cm"}']) == 1
    assert summary()["status"] == "check-failed"
    assert "signals.x.final is 1, and should be at most 0.5." in capsys.readouterr().err


def test_the_checks_of_a_bundled_scenario_hold_only_for_it_as_it_stands():
    assert main(["run", "reactor", "--set", "run.stop_time=6"]) == 0
    assert summary("out/reactor")["checks"] == []


def test_a_failing_plant_gives_status_1_and_the_samples_so_far(capsys):
    Path("Lag.mo").write_text(LAG.replace("  y = x + u;", '  y = x + u;\n  assert(time < 3.2, "the rod broke");'))
    assert main(["run", "lag.toml", "--set", "model.file=Sound.mo"]) == 2
    Path("Sound.mo").write_text(LAG)
    assert main(["run", "lag.toml", "--set", "model.file=Sound.mo"]) == 1
    assert "the rod broke" in capsys.readouterr().err
    assert (summary()["status"], table("out/lag/results.csv")["time"][-1]) == ("failed", 3)


def test_ctrl_c_gives_status_1_and_the_samples_so_far():
    command = [sys.executable, "-m", "fmuloop", "run", "lag.toml", "--set", "run.stop_time=1e7"]
    with subprocess.Popen([*command, "--set", "controller.type=nmpc"], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not Path("out/lag/results.csv").exists():
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=120)[1].startswith("Interrupted at t =")
        finally:
            process.kill()
    assert (process.returncode, summary()["status"]) == (1, "interrupted")
    assert len(table("out/lag/results.csv")) == summary()["samples"] + 1 > 1
    assert Path("out/lag/report.html").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run lagg.toml", 'lagg.toml: no such file. Did you mean "lag.toml"?'),
        ("run reaktor", 'Did you mean "reactor"?'),
        ("run Lag.mo", "`fmuloop init` writes a scenario"),
        ("run lag.toml --set horizon", "--set: expected KEY=VALUE"),
        ("run lag.toml --target hots", 'Did you mean "host"?'),
        ("run lag.toml --out Lag.mo/results", "Lag.mo is a file, not a folder"),
        ("run lag.toml --frobnicate", "No such option"),
        ("simulate Lag.mo -o x.csv", "--stop: is needed"),
        ("simulate Lag.mo --stop 1 -o Lag.mo", "is also being read"),
        ("simulate Lag.mo --stop 1 -o x.csv --set tao=1", '--set: Lag has no variable "tao". Did you mean "tau"?'),
        ("simulate Lag.mo --stop 1 -o x.csv --set tau=1kg", '--set tau: "kg" cannot be converted'),
        ("simulate Lag.mo --stop 1 -o x.csv --output z", '--output: Lag has no variable "z"'),
        ("inspect Nothing.mo", "Nothing.mo: no such file"),
        ("init Lag.mo -o lag.toml", "exists already"),
        ("compare . .", "summary.json: no such file"),
    ],
)
def test_bad_input_gives_status_2_and_no_traceback(capsys, command, message):
    assert main(command.split()) == 2
    printed = capsys.readouterr().err
    assert message in printed
    assert "Traceback" not in printed


def test_debug_shows_the_traceback(capsys):
    assert main(["run", "nothing.toml", "--debug"]) == 2
    assert "Traceback" in capsys.readouterr().err


def test_a_missing_compiler_is_named(capsys, monkeypatch):
    monkeypatch.setenv("FMULOOP_CACHE", "empty")
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["run", "lag.toml"]) == 2
    assert 'C compiler "no-such-compiler"' in capsys.readouterr().err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_reported(capsys):
    assert main(["simulate", "Lag.mo", "--stop", "1", "-o", "/dev/full"]) == 1
    assert "No space left" in capsys.readouterr().err


def test_a_model_and_its_fmu_simulate_to_the_closed_form():
    Path("steps.csv").write_text("time,u\n0,0\n1,0\n1,2\n5,2\n")
    assert main(["build", "Lag.mo", "-o", "Lag.fmu", "--fmi", "3"]) == 0
    assert read_model_description("Lag.fmu").fmiVersion.startswith("3")
    for file in ("Lag.mo", "Lag.fmu"):
        options = ["--stop", "4", "--step", "0.5", "--input", "steps.csv", "--set", "tau=1", "--set", "x=3"]
        assert main(["simulate", file, *options, "--set", "d=0.5", "--output", "y", "-o", "x.csv"]) == 0
        rows = table("x.csv")
        t = rows["time"]
        assert rows.dtype.names == ("time", "u", "d", "x", "y")
        assert rows["u"].tolist() == [0, 0, *[2] * 7]
        assert rows["x"] == pytest.approx(0.5 + 2.5 * np.exp(-t) + 2 * (t > 1) * (1 - np.exp(1 - t)), abs=1e-5)


def test_inspect_shows_variables_and_loops_of_source_and_of_an_fmu(capsys):
    Path("Tanks.mo").write_text(TANKS)
    assert main(["inspect", "Tanks.mo"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("tank.level", "m3/s", "Head between the valves", "nonlinear"))
    assert main(["build", "Tanks.mo", "-o", "Tanks.fmu"]) == main(["inspect", "Tanks.fmu"]) == 0
    assert "FMI 2" in capsys.readouterr().out


def test_linearize_trims_and_writes_both_formats():
    options = ["Lag.mo", "--set", "gain=4", "--set", "u=1", "--trim", "-o"]
    assert main(["linearize", *options, "lag.npz"]) == main(["linearize", *options, "lag.mat"]) == 0
    for matrices in (np.load("lag.npz"), loadmat("lag.mat")):
        assert [matrices[key].tolist() for key in "ABCD"] == [[[-0.5]], [[2, 0.5]], [[1]], [[0, 0]]]
        assert matrices["x0"].ravel() == pytest.approx([4])


NO_INPUTS = "model Decay Real x(start = 1, fixed = true); equation der(x) = -x; end Decay;"
EVENTS = """model Ball input Real push; Real h(start = 1, fixed = true); Real v(start = 0, fixed = true);
equation der(h) = v; der(v) = push - 9.81; when h < 0 then reinit(v, -pre(v)); end when; end Ball;"""


@pytest.mark.parametrize(
    ("source", "tracked"), [(LAG, "x"), (TANKS, "tank.level"), (NO_INPUTS, None), (EVENTS, None)], ids=range(4)
)
def test_a_starter_scenario_runs_as_it_stands_and_with_its_comments_taken_out(source, tracked):
    Path("models").mkdir()
    Path("models/Plant.mo").write_text(source)
    assert main(["init", "models/Plant.mo", "-o", "first.toml"]) == main(["run", "first.toml"]) == 0
    assert summary("out/first")["solver"]["failures"] == 0
    heading, *lines = Path("first.toml").read_text().splitlines()
    Path("all.toml").write_text("\n".join([heading, *(line.removeprefix("# ") for line in lines)]))
    result = fl.load_scenario("all.toml").run()
    assert result.summary["status"] == "ok"
    if tracked:
        setpoint = result[f"setpoint({tracked})"]
        assert abs(result[tracked][-1] - setpoint[-1]) < 0.2 * np.ptp(setpoint)


def test_a_model_converts_to_python_control_with_its_names():
    system = fl.load("Lag.mo").to_control()
    assert (system.input_labels, system.output_labels, system.poles().tolist()) == (["u", "d"], ["x"], [-0.5])
