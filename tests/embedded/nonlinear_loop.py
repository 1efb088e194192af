"""A nonlinear plant for tests of NMPC in C, and a way to run that code under strict warnings and both sanitizers."""

from contextlib import contextmanager

import fmuloop as fl
from cosim.modelica import loads
from embedded.codegen.choice import Options, library_for
from embedded.deployed import Deployed
from embedded.targets.choice import Connection, open_target
from embedded.targets.target import Program
from tests.embedded.local_board import board

BASIN = loads("""
model Basin "An algebraic loop, a fast sensor, a variable that the input moves at once, and a tide"
  parameter Real valve = 0.5;
  input Real inflow(start = 1, min = 0, max = 4);
  input Real draw(start = 0.2);
  output Real level(start = 1, fixed = true, min = 0);
  Real outflow(start = 0.5);
  Real head(start = 0.5);
  Real sensed(start = 0.4, fixed = true);
  Real power = inflow*outflow;
equation
  der(level) = inflow - outflow - draw + 0.1*sin(time);
  outflow + 0.3*outflow^3 = valve*sqrt(head + 0.1);
  head = level + 0.4*inflow - 0.2*outflow^2;
  der(sensed) = 10*(outflow - sensed);
end Basin;
""")


def basin_problem(inflow=None, level=None, outputs=None, **more):
    inputs = {"inflow": fl.Input(**{"move_weight": 0.1, "initial": 1} | (inflow or {}))}
    goals = {"level": fl.Output(**{"setpoint": [[0, 3], [5, 1.5]]} | (level or {}))} | (outputs or {})
    return fl.Problem(BASIN, sample_time=0.5, horizon=11, inputs=inputs, outputs=goals, **more)


@contextmanager
def sanitized(controller, estimator=None, precision="double", simd=False):
    library = library_for(controller, estimator, Options(precision), simd=simd)
    with board(program := Program.of(library)) as target:
        deployed = Deployed(controller, library, open_target(target, program, Connection()))
        yield deployed
        deployed.close()
