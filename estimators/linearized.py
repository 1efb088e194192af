"""The design of a steady-state Kalman filter: a linear model with disturbance states, and its gains."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.errors import InputError
from cosim.linear.sampling import sample
from cosim.linear.statespace import StateSpace
from estimators.observer import Observer
from estimators.riccati import gain, hidden_states, steady_covariance
from estimators.tuning import Tuning

# As a fraction of its size, each state gets this much noise, without which an unstable one would have no steady gain.
_LEAST_NOISE = 1e-9


class Linearized:
    """The filter for `system`, whose outputs are the measurements and whose last inputs are estimated parameters.

    A state in `exact` that nothing depends on, such as the total of a flow, is integrated and never corrected.
    """

    def __init__(
        self, system: StateSpace, tuning: Tuning, inputs: Mapping[str, float], variances: Vector, exact: Collection[str]
    ) -> None:
        self.inputs = inputs  # before the first sample
        self._system, self._tuning, self._R = _augmented(system, tuning), tuning, variances
        system, size = self._system, len(tuning.names)
        effects = np.vstack([system.A - np.eye(size) * bool(system.sample_time), system.C]).any(axis=0)
        self._corrected = np.flatnonzero(effects | np.array([name not in exact for name in tuning.names]))
        self._check_detectable()
        P, origin = np.diag(tuning.start_std**2), system.origin_of(system.states)
        K = gain(P, system.C, variances)
        std, spread = self._spreads(P, K)
        # The first reading needs no sample time.
        self.first = Observer(
            sample_time=0.0,
            states=tuning.model.states,
            estimated=tuning.names,
            inputs=system.inputs,
            measurements=system.outputs,
            state_origin=origin,
            input_origin=system.origin_of(system.inputs),
            measurement_origin=system.origin_of(system.outputs),
            start=tuning.start(inputs) - origin,
            A=np.eye(size),
            B=np.zeros_like(system.B),
            ramp=np.zeros_like(system.B),
            c=np.zeros(size),
            C=system.C,
            D=system.D,
            gain=K,
            first_gain=K,
            trusts_readings=size == len(tuning.model.states),
            std=std,
            spread=spread,
        )
        self._latest: Observer | None = None

    def steady(self, sample_time: float) -> Observer:
        """The observer after the first reading, for samples this far apart."""
        if self._latest is None or abs(self._latest.sample_time - sample_time) > 1e-7 * sample_time:
            self._latest = self._design(sample_time)
        return self._latest

    def _design(self, sample_time: float) -> Observer:
        model, first, tuning = sample(self._system, sample_time), self.first, self._tuning
        # Old inputs are known exactly, so the gain has nothing to do with them.
        known, some, P = [j for j, _ in model.past], self._corrected, np.zeros_like(first.A)
        scale = tuning.scale[some]
        noise = np.maximum(tuning.process_noise[some] / scale, _LEAST_NOISE)
        P[np.ix_(some, some)] = steady_covariance(*self._scaled(model.A), noise**2, self._R) * np.outer(scale, scale)
        before = np.array([self.inputs[name] for name in first.inputs]) - first.input_origin
        K, memory = gain(P, first.C, self._R), ((0, len(known)), (0, 0))
        std, spread = self._spreads(P, K)
        return replace(
            first,
            sample_time=sample_time,
            state_origin=np.concatenate([first.state_origin, first.input_origin[known]]),
            start=np.concatenate([first.start, before[known]]),
            **{key: getattr(model, key) for key in ("A", "B", "ramp", "c", "C", "D")},
            gain=np.pad(K, memory),
            first_gain=np.pad(first.gain, memory),
            std=std,
            spread=spread,
        )

    def _spreads(self, P: Matrix, K: Matrix) -> tuple[Vector, Vector]:
        """The standard deviations of the corrected estimate and of the innovations."""
        C = self._system.C
        return np.sqrt(np.maximum(np.diag(P - K @ C @ P), 0)), np.sqrt(np.diag(C @ P @ C.T) + self._R)

    def _scaled(self, A: Matrix) -> tuple[Matrix, Matrix]:
        """A and C for the corrected states, in units of their typical sizes."""
        some, scale = self._corrected, self._tuning.scale[self._corrected]
        return A[np.ix_(some, some)] * scale / scale[:, None], self._system.C[:, some] * scale

    def _check_detectable(self) -> None:
        system = self._system
        found = hidden_states(*self._scaled(system.A), discrete=bool(system.sample_time))
        if hidden := [system.states[i] for i in self._corrected[found]]:
            states = [name for name in hidden if name in self._tuning.model.states]
            remedies = [f"measure {states[0] if states else 'more'} as well"]
            remedies += ["estimate fewer disturbances"] * (len(states) < len(hidden))
            raise InputError(
                f"the model is not detectable from {', '.join(system.outputs)}: an error in {', '.join(hidden[:8])} "
                f"would neither show nor die away. To estimate it, {' or '.join(remedies)}. If it is only a total that "
                "nothing depends on, set its process_noise to 0.",
                "measurements",
            )


def _augmented(system: StateSpace, tuning: Tuning) -> StateSpace:
    """`system` with the disturbances as states that stay constant."""
    n, m, size = len(system.states), len(tuning.model.inputs), len(tuning.names)
    acting = [system.inputs.index(name) for name in (*tuning.parameters, *tuning.biased_inputs)]
    offsets = np.eye(len(system.outputs))[:, [system.outputs.index(name) for name in tuning.biased_outputs]]
    A = np.eye(size) if system.sample_time else np.zeros((size, size))
    A[:n, : n + len(acting)] = np.hstack([system.A, system.B[:, acting]])
    return replace(
        system,
        A=A,
        B=np.pad(system.B[:, :m], ((0, size - n), (0, 0))),
        C=np.hstack([system.C, system.D[:, acting], offsets]),
        D=system.D[:, :m],
        c=np.pad(system.c, (0, size - n)),
        dead_time=np.insert(system.dead_time[:, :m], [n] * (size - n), 0, axis=0),
        states=tuning.names,
        inputs=system.inputs[:m],
        origin={**dict.fromkeys(tuning.names, 0.0), **system.origin},
    )
