"""An FMU-in-the-loop hardware test, to run with pytest: does the board fly the helicopter as the design does?

TARGET chooses the board: `TARGET=qemu-m4 pytest test_hardware.py`, or `TARGET=serial:/dev/ttyACM0`. The default is the
same C code on this machine.
"""

import os

import numpy as np
import pytest

import fmuloop as fl

BOARD = {"controller.target": os.environ.get("TARGET", "host"), "controller.precision": "single"}
FLIGHT = {"run.stop_time": 15}


@pytest.fixture(scope="module")
def flight() -> fl.Result:
    return fl.load_scenario("helicopter", BOARD | FLIGHT).run()


def test_the_board_follows_the_design(flight: fl.Result) -> None:
    design = fl.load_scenario("helicopter", {"controller.target": "python"} | FLIGHT).run()
    for angle in ("elevation", "pitch", "travel"):
        assert np.abs(flight[angle] - design[angle]).max() < 2e-3


def test_every_step_is_solved_and_the_motors_stay_within_their_range(flight: fl.Result) -> None:
    assert (flight.summary["status"], flight.summary["solver"]["failures"]) == ("ok", 0)
    assert max(flight.summary["signals"][motor]["max_violation"] for motor in ("Vf", "Vb")) == 0


def test_the_observer_bridges_a_silent_encoder(flight: fl.Result) -> None:
    result = fl.load_scenario("helicopter", BOARD | FLIGHT | {"measurements.pitch.outages": [[9.3, 9.45]]}).run()
    assert np.isnan(result["measured(pitch)"]).sum() == 5
    assert result.summary["solver"]["failures"] == 0
    assert np.abs(result["pitch"] - flight["pitch"]).max() < np.radians(1)
