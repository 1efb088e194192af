"""A steady-state Kalman filter as plain matrices. `Kalman` and the C engine both run it."""

from dataclasses import dataclass

from cosim.arrays import Matrix, Vector


@dataclass(frozen=True)
class Observer:
    """With x the estimate, u the inputs and y the readings, each less its origin, one sample is

        correct   e = y − C x − D u, or 0 where y is not finite;   x += gain e   (first_gain at the first sample)
                  residual = y − C x − D u where y is finite; elsewhere it keeps its value, which starts at 0
        predict   x = A x + B u + ramp Δu + c,  where Δu is how far an input ramps from u during the sample

    `correct` takes the inputs that were acting at the time of the readings, and `predict` those applied after it.
    A controller is given the first entries of x as `states`. As the reading of a measured variable it is given
    C x + D u, plus the residual if `trusts_readings`.
    """

    sample_time: float
    states: tuple[str, ...]  # the first entries of x; disturbances and the memory of dead times follow them
    estimated: tuple[str, ...]  # the names of the states and the disturbances
    inputs: tuple[str, ...]  # all the inputs of the model
    measurements: tuple[str, ...]
    state_origin: Vector  # for each entry of x
    input_origin: Vector
    measurement_origin: Vector
    start: Vector  # x before the first sample
    A: Matrix
    B: Matrix
    ramp: Matrix
    c: Vector
    C: Matrix
    D: Matrix
    gain: Matrix
    first_gain: Matrix
    trusts_readings: bool
    std: Vector  # of each of `estimated` after a reading, under `gain`
    spread: Vector  # the standard deviation of e
