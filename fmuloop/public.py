"""The names that `import fmuloop` offers. Each is a promise to users, so add one only when they need it."""

import fmuloop.utility as utility
from cosim.actuators import Actuator
from cosim.errors import FmuloopError, FmuloopWarning, InputError, RunError
from cosim.fmu.export import export_fmu
from cosim.linear import LinearModel, from_control, linearize, trim
from cosim.model import Model
from cosim.plants import couple, open_plant
from cosim.protocols import Controller, Decision, Estimate, Estimator, Plan, Plant, Status
from cosim.sensors import Measurement
from cosim.tables import read_table
from embedded.deploy import deploy
from embedded.qp.solver import QPSolver
from estimators.ekf import EKF
from estimators.kalman import Kalman
from estimators.mhe import MHE
from estimators.tuning import Disturbance
from estimators.ukf import UKF
from fmuloop.checks import Check
from fmuloop.fitting import fit
from fmuloop.loading import load
from fmuloop.offline import estimate
from fmuloop.report.compare import compare
from fmuloop.result import Result
from fmuloop.running import run
from fmuloop.scenario.scenario import load_scenario
from fmuloop.storage import load_result
from fmuloop.sweeps.plan import Distribution
from fmuloop.sweeps.sweep import sweep
from nmpc.governor import Governor
from nmpc.linear import LinearMPC
from nmpc.nonlinear import NMPC
from nmpc.open_loop import OpenLoop
from nmpc.pid import PID, Loop
from nmpc.problem import Input, Output, Problem

__all__ = [
    "EKF",
    "MHE",
    "NMPC",
    "PID",
    "UKF",
    "Actuator",
    "Check",
    "Controller",
    "Decision",
    "Distribution",
    "Disturbance",
    "Estimate",
    "Estimator",
    "FmuloopError",
    "FmuloopWarning",
    "Governor",
    "Input",
    "InputError",
    "Kalman",
    "LinearMPC",
    "LinearModel",
    "Loop",
    "Measurement",
    "Model",
    "OpenLoop",
    "Output",
    "Plan",
    "Plant",
    "Problem",
    "QPSolver",
    "Result",
    "RunError",
    "Status",
    "compare",
    "couple",
    "deploy",
    "estimate",
    "export_fmu",
    "fit",
    "from_control",
    "linearize",
    "load",
    "load_result",
    "load_scenario",
    "open_plant",
    "read_table",
    "run",
    "sweep",
    "trim",
    "utility",
]
