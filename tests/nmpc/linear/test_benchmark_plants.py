"""Published figures of the benchmark plants that their scenarios' checks cannot express."""

import numpy as np
import pytest

import fmuloop as fl
from cosim import modelica


@pytest.mark.parametrize(
    ("name", "first_move", "arrival"), [("cessna", -0.11417, 12.0), ("cessna-climb", -0.15786, 15.5)]
)
def test_the_cessna_has_the_reference_first_move_and_time_to_altitude(name, first_move, arrival):
    result = fl.load_scenario(name).run()
    assert result["elevator"][0] == pytest.approx(first_move, rel=1e-4)
    assert result["time"][np.argmax(result["altitude"] >= 396)] == arrival


def test_the_reactor_has_settled_before_its_second_step():
    assert fl.load_scenario("cstr").run()["Tr"][198] == pytest.approx(375.0, abs=0.05)


@pytest.mark.parametrize(
    ("name", "poles"),
    [
        ("Pendulum", [-6.856, 0, 0, 6.856]),
        ("CSTR", [-0.4543 / 60, 2.8333 / 60]),
        ("Cessna", [-1.559 - 2.290j, -1.559 + 2.290j, 0, 0]),
        ("Servo", [-9.790, -0.705 - 7.315j, -0.705 + 7.315j, 0]),
    ],
)
def test_the_plants_have_the_published_poles(name, poles):
    A = fl.linearize(modelica.bundled(f"Benchmarks.{name}")).A
    assert np.sort(np.linalg.eigvals(A)) == pytest.approx(poles, rel=3e-4, abs=1e-7)


def test_the_helicopters_hessian_has_the_published_size():
    controller = fl.load_scenario("helicopter", {"controller.target": "python"}).controller
    assert controller.hessian().max() == pytest.approx(733.47, rel=1e-5)
