"""Small models with closed-form answers, for tests of the parts that run loops."""

from pathlib import Path

LAG = """model Lag "First-order lag: tau x' = gain u + d - x"
  parameter Real tau(unit = "s") = 2;
  parameter Real gain = 1;
  input Real u(start = 0);
  input Real d(start = 0) "Disturbance";
  output Real x(start = 0, fixed = true, unit = "m", displayUnit = "mm") "Position";
  Real y "Has direct feedthrough";
equation
  tau * der(x) = gain * u + d - x;
  y = x + u;
end Lag;
"""

# The valves' flows q1 and q2 and the pressure p between them form a nonlinear algebraic loop.
TANKS = """model Tanks "A tank that drains through two valves in series"
  model Tank
    parameter Real area(unit = "m2") = 2;
    Real level(unit = "m", start = 1, fixed = true, min = 0);
    Real net(unit = "m3/s");
  equation
    area * der(level) = net;
  end Tank;
  Tank tank;
  parameter Real r = 1;
  parameter Real q0(unit = "m3/s") = 1;
  input Real inflow(unit = "m3/s", start = 0.5, min = 0, max = 3);
  Real p(start = 0.5) "Head between the valves";
  Real q(unit = "m3/s", start = 0.5) "Outflow";
equation
  tank.net = inflow - q;
  tank.level - p = r * (q + (q / q0) ^ 2 * q);
  p + 0.1 * p ^ 3 = r * q;
end Tanks;
"""

LAG_SCENARIO = """
[plant]
file = "Lag.mo"

[run]
stop_time = 10
sample_time = 0.5
seed = 3

[controller]
type = "linear-mpc"
horizon = 10

[controller.inputs.u]
min = -2
max = 2
move_weight = 0.1
initial = 0

[controller.outputs.x]
setpoint = [[0, 0], [1, 1]]
weight = 1
"""


def write_lag(folder: Path, more: str = "", scenario: str = LAG_SCENARIO) -> Path:
    """Save the lag and a scenario for it, with `more` tables, and return the scenario's path."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "Lag.mo").write_text(LAG)
    (folder / "lag.toml").write_text(scenario + more)
    return folder / "lag.toml"
