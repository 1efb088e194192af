"""Small models, each compiled once."""

import functools

import numpy as np
import pytest

from cosim import modelica
from cosim.integration import Integrator
from cosim.model import Point
from nmpc.problem import Input, Output, Problem

SOURCES = {
    "Integrator": """
        input Real u; input Real d; parameter Real k = 1; Real x(start = 1, fixed = true);
        equation der(x) = k*u + d;""",
    "Cart": """
        input Real a; Real s(start = 0, fixed = true); Real v(start = 0, fixed = true);
        equation der(s) = v; der(v) = a;""",
    "Lag": """
        input Real u; input Real d; parameter Real k = 1; Real x(start = 0, fixed = true); Real y = x + 2*u;
        equation der(x) = k*u + d - x;""",
    # q + q³ = u + u³, so q = u, but no tool can see that.
    "Loop": """
        input Real u; Real x(start = 1, fixed = true); Real q;
        equation der(x) = q; q + q^3 = u + u^3;""",
    "Tank": """
        input Real q; Real h(start = 0, fixed = true);
        equation
        der(h) = q - sqrt(h);""",
    "Pendulum": """
        input Real u; Real angle(start = 0.3, fixed = true); Real rate(start = 0, fixed = true);
        equation der(angle) = rate; der(rate) = 25*sin(angle) + u*cos(angle);""",
}


@pytest.fixture(scope="session")
def model():
    """A model of `SOURCES` by name, or the one with the given body."""

    @functools.cache
    def compiled(name, body=None):
        return modelica.loads(f"model {name}{body or SOURCES[name]}\nend {name};")

    return compiled


@pytest.fixture(scope="session")
def reactor():
    """The reactor's transition from A to B, with further wishes for the input and for the temperature."""
    plant = modelica.bundled("Reactor")

    def problem(Tc=None, T=None, **keys):
        return Problem(
            plant,
            inputs={"Tc": Input(min=230, max=370, setpoint=280, **(Tc or {}))},
            outputs={"c": Output(setpoint=338.77578), "T": Output(**{"setpoint": 280.099198, "max": 350} | (T or {}))},
            **{"sample_time": 3, "horizon": 33} | keys,
        )

    return problem


@pytest.fixture(scope="session")
def drive():
    """Close the loop round a controller's own model. Returns the decisions, and the states at each sample."""

    def run(controller, samples, noise=None):
        plant = controller.problem.model
        integrator, point = Integrator(plant, plant.dynamics()), plant.start_point()
        places = [plant.inputs.index(name) for name in controller.inputs]
        decisions, states = [], [point.x]
        controller.reset()
        for _ in range(samples):
            seen = point.x if noise is None else noise(point.x)
            values = dict(zip((*plant.states, *plant.inputs), (*seen, *point.u), strict=True))
            decisions.append(decision := controller.step(point.time, values))
            u, rates = point.u.copy(), np.zeros(len(point.u))
            u[places], rates[places] = decision.inputs, decision.rates or 0.0
            until = len(decisions) * controller.sample_time
            point = integrator.advance(Point(point.time, point.x, point.z, u), until, rates=rates)
            states.append(point.x)
        return decisions, dict(zip(plant.states, np.array(states).T, strict=True))

    return run
