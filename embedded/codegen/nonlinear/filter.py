"""An extended Kalman filter as the sizes, tables and model function of its counterpart in C."""

import math
from collections.abc import Mapping

import casadi as ca
import numpy as np

from cosim.errors import InputError
from cosim.protocols import bias
from embedded.codegen.nonlinear.arrangement import arrange
from embedded.codegen.nonlinear.expressions import Source, column
from embedded.codegen.nonlinear.tables import Tables
from embedded.library import Precision
from estimators.ekf import EKF
from estimators.tuning import typical_size

# On the integrator's error estimate, which is of lower order than its result and so far larger than the error.
_TOLERANCES: dict[Precision, float] = {"double": 1e-7, "single": 2e-5}


class FilterLayout:
    """`inputs` are those of the first sample, under which the model's start is found."""

    def __init__(self, ekf: EKF, inputs: Mapping[str, float], precision: Precision) -> None:
        self.tuning, self._ekf, self._precision = ekf.tuning, ekf, precision
        tuning, model = self.tuning, self.tuning.model
        self._dynamics = dynamics = model.dynamics(tuple(tuning.sensors), tuning.parameters)
        if not dynamics.symbolic:
            raise InputError(
                f"{model.name} is an FMU, whose equations cannot become C. Use its Modelica source.", "estimator"
            )
        if not (model.states and model.inputs):
            raise InputError(f"a filter in C needs a model with states and inputs, unlike {model.name}.", "estimator")
        inputs = {name: value for name, value in inputs.items() if name in model.inputs}
        self._start, self._mean = model.start_point(inputs), tuning.start(inputs)
        self._acting = len(tuning.names) - len(tuning.biased_outputs)
        sizes = [typical_size(model.variables[x]) if x in model.variables else 1.0 for x in dynamics.algebraics]
        self._scale = np.array([*tuning.scale[: len(model.states)], *np.fmax(sizes, np.abs(self._start.z))])
        self._sensor_scale = np.array([typical_size(model.variables[name]) for name in tuning.sensors])
        self._build()

    def macros(self) -> dict[str, int | float | str]:
        tuning, model = self.tuning, self.tuning.model
        return {
            "SENSORS": len(tuning.sensors),
            "EKF_STATES": len(model.states),
            "EKF_UNKNOWNS": len(self._order),
            "EKF_ACTING": self._acting,
            "EKF_INPUTS": len(model.inputs),
            "EKF_JACOBIAN_ENTRIES": self._jacobian.nnz(),
            "EKF_TOLERANCE": _TOLERANCES[self._precision],
            "EKF_GATE": float(self._ekf.gate or math.inf),
            "EKF_PROJECTS": self._ekf.infeasible == "project",
            "EKF_KEEPS": self._ekf.infeasible == "keep",
        }

    def files(self) -> dict[str, str]:
        name = self.tuning.model.name
        source = Source(f"The equations and sensors of {name} for the filter.", self._precision, scalar=True)
        source.add("fl_ekf_model", {"in": self._arguments}, {"result": self._results, "jacobian": self._jacobian})
        tables = Tables("fl_ekf_tables.h", f"The filter's tuning for {name}, in scaled variables.", self._precision)
        self._describe_model(tables)
        self._describe_tuning(tables)
        return {"fl_ekf_model.c": str(source)} | tables.file()

    def _build(self) -> None:
        tuning, model, dynamics = self.tuning, self.tuning.model, self._dynamics
        nx, parameters = len(model.states), len(tuning.parameters)
        unknowns, others = ca.SX.sym("w", len(self._scale)), ca.SX.sym("d", self._acting - nx)
        inputs, time = ca.SX.sym("u", len(model.inputs)), ca.SX.sym("t")
        w = ca.vertsplit(unknowns * self._scale)
        d = [others[i] * size for i, size in enumerate(tuning.scale[nx : self._acting])]
        offsets = dict(zip(tuning.biased_inputs, d[parameters:], strict=True))
        u = column([inputs[i] + offsets.get(name, 0) for i, name in enumerate(model.inputs)])
        arguments = (time, column(w[:nx]), column(w[nx:]), u, column(d[:parameters]))
        f, g = dynamics.equations(*arguments)
        self._order, rows = arrange(f * (1 / self._scale[:nx]), g, unknowns)
        varied = column([unknowns[self._order], others])
        self._results = column([rows, dynamics.outputs(*arguments) * (1 / self._sensor_scale)])
        self._jacobian = ca.jacobian(self._results, varied).T
        self._arguments = column([varied, inputs, time])
        self.uses_time = bool(ca.depends_on(self._results, time))

    def _describe_model(self, tables: Tables) -> None:
        nx, order = len(self.tuning.model.states), self._order
        guess = np.concatenate([self._start.x, self._start.z]) / self._scale
        tables.integers("fl_ekf_slot", [order.index(i) for i in range(nx)], "Where each state is among the unknowns.")
        tables.integers("fl_ekf_state", [i if i < nx else -1 for i in order], "Which state each unknown is, or -1.")
        tables.reals("fl_ekf_first_guess", guess[order], "The unknowns at the model's start.")
        tables.pattern("fl_ekf_jacobian", self._jacobian.sparsity(), "The Jacobian of the model's results")

    def _describe_tuning(self, tables: Tables) -> None:
        tuning, scale, size = self.tuning, self.tuning.scale, self._sensor_scale
        sensors = tuning.sensors.values()
        tables.reals("fl_ekf_scale", scale, f"The typical sizes of {', '.join(tuning.names)}.")
        tables.reals("fl_ekf_start", self._mean / scale, "The first estimate.")
        tables.reals("fl_ekf_start_std", tuning.start_std / scale, "Its standard deviations.")
        tables.reals("fl_ekf_process_noise", tuning.process_noise / scale, "Those that a sample adds.")
        tables.reals("fl_ekf_lower", tuning.lower / scale, "The least values that the estimate can have.")
        tables.reals("fl_ekf_upper", tuning.upper / scale, "The greatest.")
        tables.reals("fl_ekf_sensor_scale", size, f"The typical readings of {', '.join(tuning.sensors)}.")
        tables.reals("fl_ekf_variance", [sensor.variance(0.0) for sensor in sensors] / size**2, "Of a reading of 0.")
        tables.reals("fl_ekf_relative_noise", [sensor.relative_noise for sensor in sensors], "Further noise.")
        tables.reals("fl_ekf_least_variance", tuning.least_variance / size**2, "That of a perfect sensor.")
        offsets = [tuning.names.index(bias(name)) if name in tuning.biased_outputs else -1 for name in tuning.sensors]
        tables.integers("fl_ekf_offset", offsets, "The entry of the estimate that adds to each reading, or -1.")
