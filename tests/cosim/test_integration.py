import math

import numpy as np
import pytest
from scipy.linalg import expm

from cosim import modelica
from cosim.errors import RunError
from cosim.integration import Integrator
from cosim.model import Point

# In the second, q + q³ = v + v³ makes q an unknown of an algebraic loop whose solution is v.
SPRING = """model Spring
  parameter Real k = 4; input Real u; Real s(start = 1, fixed = true); Real v(start = 0, fixed = true); Real q;
equation
  der(s) = q; der(v) = u - k*s; {}
end Spring;"""


@pytest.fixture(scope="module", params=["q = v;", "q + q^3 = v + v^3;"])
def spring(request):
    model = modelica.loads(SPRING.format(request.param))
    return model.start_point(), Integrator(model, model.dynamics(parameters=["k"]), tolerance=1e-10)


def test_a_ramp_gives_the_closed_form(spring):
    start, integrator = spring
    end = integrator.advance(start, 2.0, p=np.array([9.0]), rates=np.array([3.0]))
    assert end.x[0] == pytest.approx(math.cos(6) + (2 - math.sin(6) / 3) / 3, abs=1e-7)
    assert (end.time, end.u[0]) == (2, 6)


def test_sensitivities_give_the_matrix_exponential(spring):
    start, integrator = spring
    _, slopes = integrator.linearize(start, 0.7)
    exact = expm(0.7 * np.array([[0, 1, 0], [-4, 0, 1], [0, 0, 0]]))
    assert np.hstack([slopes.x, slopes.u]) == pytest.approx(exact[:2], abs=1e-6)
    assert slopes.p[0, 0] == pytest.approx(-0.7 * math.sin(1.4) / 4, abs=1e-6)  # of s = cos(√k t)


def test_a_far_guess_of_the_algebraic_unknowns_does_no_harm(spring):
    start, integrator = spring
    far = Point(0.0, start.x, start.z + 500, start.u)
    assert integrator.advance(far, 1.0).x[0] == pytest.approx(math.cos(2), abs=1e-7)


def test_a_failure_is_quiet_and_names_the_equation(capfd):
    model = modelica.loads("model Tank\n Real h(start = 1, fixed = true);\nequation\n der(h) = -sqrt(h);\nend Tank;")
    with pytest.raises(RunError, match=r"Tank, t = 0: could not integrate up to t = 1\..*:4"):
        Integrator(model, model.dynamics()).advance(Point(0.0, np.array([-1.0]), np.zeros(0), np.zeros(0)), 1.0)
    assert capfd.readouterr() == ("", "")
