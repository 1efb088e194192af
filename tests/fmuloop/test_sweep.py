"""Sweeps: their rows, on any number of workers, and through crashes and interruptions."""

import csv
import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from distributed import Client

import fmuloop as fl
from fmuloop.cli import main
from fmuloop.scenario.source import Source
from fmuloop.sweeps.local import perform_locally
from fmuloop.sweeps.plan import plan_cases
from tests.small_plants import write_lag

NOISY = "[measurements]\nx = 0.05\n"
VARY = {"controller.horizon": [3, 8], "plant.parameters.tau": fl.Distribution(uniform=(1, 3))}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_lag(tmp_path_factory.mktemp("sweep"), NOISY)


@pytest.fixture(scope="module")
def rows(scenario):
    return fl.sweep(scenario, VARY, runs=6, workers=1)


def test_a_row_is_the_run_that_its_values_and_seed_give(scenario, rows):
    assert [(row["controller.horizon"], row["seed"]) for row in rows] == [(h, s) for h in (3, 8) for s in range(3, 9)]
    row = rows[7]
    alone = fl.load_scenario(scenario, {key: row[key] for key in VARY} | {"run.seed": row["seed"]}).run()
    assert row["cost"] == pytest.approx(alone.summary["cost"], rel=1e-12)
    assert len({row["cost"] for row in rows}) == len(rows)


def test_two_processes_give_the_same_rows_though_one_is_killed(scenario, rows):
    killed = []

    def kill_one(fraction):
        if not killed:
            killed.append(next(p for p in psutil.Process().children() if "fmuloop.sweeps.local" in p.cmdline()))
            killed[0].kill()

    assert fl.sweep(scenario, VARY, runs=6, workers=2, progress=kill_one) == rows
    assert not [p for p in psutil.Process().children() if "fmuloop.sweeps.local" in p.cmdline()]


def test_a_dask_cluster_with_no_shared_disk_gives_the_same_rows_though_a_worker_is_killed(scenario, rows, tmp_path):
    address_file, own = tmp_path / "scheduler.json", write_lag(tmp_path / "client", NOISY)

    def dask(*arguments, cache):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        options = ["--scheduler-file", str(address_file), "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"FMULOOP_CACHE": str(tmp_path / cache)}
        return subprocess.Popen([*command, *options], cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL)

    processes = [dask("scheduler", "--port", "0", cache="unused")]
    processes += [dask("worker", "--no-nanny", "--nthreads", "1", cache=name) for name in ("first", "second")]

    def sabotage(fraction):
        (own.parent / "Lag.mo").unlink(missing_ok=True)
        processes[1].kill()

    try:
        with Client(scheduler_file=str(address_file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        assert fl.sweep(own, VARY, runs=6, scheduler=address, progress=sabotage) == rows
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_an_interrupted_sweep_keeps_its_rows_and_resumes(scenario, rows, tmp_path):
    def stop_halfway(fraction):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fl.sweep(scenario, VARY, runs=6, workers=1, out=tmp_path, progress=stop_halfway)
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 1 + 6
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('["cut short", {"sta')
    fractions = []
    assert fl.sweep(scenario, VARY, runs=6, workers=1, out=tmp_path, progress=fractions.append) == rows
    assert len(fractions) == 6


def test_a_changed_model_is_not_resumed_from_old_runs(tmp_path):
    path = write_lag(tmp_path)
    first = fl.sweep(path, workers=1, out=tmp_path / "out")
    (tmp_path / "Lag.mo").write_text((tmp_path / "Lag.mo").read_text().replace("= 2;", "= 4;"))
    assert fl.sweep(path, workers=1, out=tmp_path / "out")[0]["cost"] > first[0]["cost"]


def test_a_bad_value_is_a_row_but_a_bad_key_is_an_error(scenario, tmp_path, capsys):
    command = ["sweep", str(scenario), "--workers", "1", "--out", str(tmp_path)]
    assert main([*command, "--vary", "controller.horizon=0,5", "--vary", "controller.type=nmpc,linear-mpc"]) == 1
    with (tmp_path / "sweep.csv").open() as stream:
        table = list(csv.DictReader(stream))
    assert [(row["controller.type"], row["status"]) for row in table] == [
        (kind, status) for status in ("failed", "ok") for kind in ("nmpc", "linear-mpc")
    ]
    assert "controller.horizon: expected a whole number" in table[0]["reason"]
    assert main([*command, "--vary", "controller.horizn=3,5"]) == 2
    assert 'Did you mean "horizon"?' in capsys.readouterr().err


class Fatal:
    """Ends the process that unpickles it, as an FMU that crashes would."""

    def __reduce__(self):
        return signal.raise_signal, (signal.SIGKILL,)


def test_a_run_that_crashes_its_process_is_a_row_and_the_next_goes_on():
    findings = dict(perform_locally([Fatal(), Source("empty", "empty", {})], 1))
    assert findings[0].reason == "The run crashed its process 3 times (signal 9)."
    assert findings[1].reason.startswith("empty: plant:")


def test_draws_follow_their_distributions():
    vary = {"a": {"normal": [5, 2]}, "b": {"lognormal": [3, 0.5]}, "c": {"uniform": [-1, 3]}}
    cases, drawn = plan_cases(Source("", "", {"sweep": {"vary": vary, "runs": 3000}}), {}, None)
    a, b, c = np.array([list(case.values.values()) for case in cases]).T
    figures = [a.mean(), a.std(), np.median(b), np.log(b).std(), c.min(), c.max()]
    assert (drawn, figures) == (["a", "b", "c"], pytest.approx([5, 2, 3, 0.5, -1, 3], rel=0.05))
    assert abs(np.corrcoef(a, np.log(b))[0, 1]) < 0.06
