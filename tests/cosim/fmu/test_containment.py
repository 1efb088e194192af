import gc
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest

import fmuloop as fl
from cosim.errors import RunError
from cosim.plants import couple, open_plant
from tests.cosim.fmu.handmade import CRASH, ERROR, HANG, ONCE, VARIABLE_STEP, lag, simulate, step_at


@pytest.mark.parametrize(
    ("fault", "message"),
    [(CRASH, "Lag crashed: .*SIGABRT"), (HANG, "Lag did not answer within its time limit of 2 s")],
)
def test_an_isolated_crash_or_hang_is_an_error_after_the_results_so_far(fault, message):
    plant = open_plant(
        lag(), parameters={"fault": fault, "fault_time": 1.5}, start={"x": 1}, isolate=True, time_limit=2
    )
    plant.start(0, 2, {}, {}, ["x"])
    plant.advance(1)
    assert plant.read() == pytest.approx([1 / np.e])
    for _ in range(2):
        with pytest.raises(RunError, match=f"t = 1 s: {message}"):
            plant.advance(2)
    plant.close()


def test_a_run_whose_fmu_crashes_keeps_its_rows():
    plant = open_plant(lag(), parameters={"fault": CRASH, "fault_time": 1.2}, start={"x": 1}, isolate=True)
    with pytest.warns(fl.FmuloopWarning, match="crashed"):
        result = fl.run(plant, stop_time=2, sample_time=0.5)
    assert result.summary["status"] == "failed"
    assert result["x"] == pytest.approx(np.exp([0, -0.5, -1]))


def test_an_isolated_unit_gives_the_same_results_and_errors():
    def run(isolate):
        units = {"a": open_plant(lag(), isolate=isolate), "b": open_plant(lag())}
        return simulate(couple(units, [("a.x", "b.u")]), 1, 0.5, ["b.x"], {"a.u": step_at(0.3)})[1].tolist()

    assert run(True) == run(False)
    with pytest.raises(RunError, match="the tank is empty"):
        simulate(open_plant(lag(), parameters={"fault": ERROR}, isolate=True), 1, 1, [])


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="reads the process's use of resources from /proc")
def test_five_thousand_loads_and_runs_leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    shared, private = lag(), lag([VARIABLE_STEP, ONCE])

    def use(count):
        for k in range(count):
            interface = "model-exchange" if k % 5 == 0 else "co-simulation"
            simulate(open_plant(private if k % 100 == 1 else shared, interface=interface), 1e-6, 1e-6, ["x"])
        gc.collect()
        resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        libraries = Path("/proc/self/maps").read_text().count("lag.so")
        return resident, (len(list(Path("/proc/self/fd").iterdir())), libraries, list(tmp_path.iterdir()))

    memory, handles = use(200)
    later_memory, later_handles = use(4800)
    assert later_handles == handles
    assert later_memory - memory < 1e6
