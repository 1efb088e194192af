"""Controllers on the boards that QEMU emulates."""

import shutil

import numpy as np
import pytest

import fmuloop as fl
from tests.embedded.small_loop import cart_controller, cart_observer, drive

pytestmark = pytest.mark.usefixtures("arm_tools")


def test_the_helicopter_flies_on_a_cortex_m4_as_on_the_host():
    host = fl.load_scenario("helicopter").run()
    board = fl.load_scenario("helicopter", {"controller.target": "qemu-m4", "controller.precision": "single"}).run()
    for angle in ("elevation", "pitch", "travel"):
        assert np.abs(board[angle] - host[angle]).max() < 2e-3
    assert board.summary["status"] == "ok"


def test_a_cortex_m7_gives_the_inputs_of_python_and_repeatable_figures():
    controller = fl.deploy(cart_controller(), "qemu-m7", estimator=cart_observer())
    first, second = drive(controller), drive(controller)
    assert first["force"] == pytest.approx(drive(cart_controller(), cart_observer())["force"], abs=1e-7)
    target = first.summary["target"]
    assert target["instructions"] == pytest.approx(second.summary["target"]["instructions"], abs=1)
    # A step must at least multiply the 20 rows by the 4 moves, and their numbers must be stored.
    assert target["instructions"]["max"] > target["instructions"]["median"] > 2 * 20 * 4
    assert target["flash_bytes"] > 8 * 20 * 4
    assert target["ram_bytes"] > 8 * 2 * 20 + target["stack_bytes"] > 8 * 2 * 20


def test_the_emulator_ends_with_the_run_or_with_its_controller():
    controller = fl.deploy(cart_controller(), "qemu-m7", estimator=cart_observer())
    controller.reset()
    controller.target.machine.process.kill()
    with pytest.raises(fl.RunError, match="the emulated Cortex-M7 is no longer connected"):
        controller.step(0, {"position": 0})
    controller.reset()
    process = controller.target.machine.process
    controller.close()
    assert process.poll() is not None
    controller.reset()
    process = controller.target.machine.process
    del controller
    assert process.poll() is not None


def test_a_controller_that_does_not_fit_says_by_how_much():
    def deploy(**limits):
        return fl.deploy(cart_controller(), "qemu-m7", estimator=cart_observer(), **limits)

    flash = deploy().summary()["target"]["flash_bytes"]
    deploy(max_flash=flash)
    with pytest.raises(fl.InputError, match=f"max_flash: .* {flash} bytes of flash, which is 100 more"):
        deploy(max_flash=flash - 100)


def test_missing_tools_come_with_the_command_that_installs_them(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    with pytest.raises(fl.InputError, match="apt install qemu-system-arm"):
        fl.deploy(cart_controller(), "qemu-m4")
