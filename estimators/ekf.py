"""The extended Kalman filter."""

from collections.abc import Mapping

from cosim.arrays import Vector
from cosim.model import Model
from cosim.sensors import Measurements
from cosim.units import Value
from estimators.augmented import Interval
from estimators.filter import Filter, Infeasible
from estimators.gaussian import Gaussian, Image
from estimators.tuning import Disturbances, Tuning


class EKF(Filter):
    """A Kalman filter on the model linearised at each estimate, with A from the integrator's sensitivities.

    measurements: any variables of the model, each with the standard deviation of its noise or a `Measurement`.
    start, start_std: the first estimate of each state, and its standard deviation.
    process_noise: the standard deviation that each state gains in a sample.
    disturbances: parameters, and offsets on inputs or measured outputs, that are estimated as random walks.
    gate: readings further than this many standard deviations from what is expected are left out.
    infeasible: an estimate outside `min` and `max` moves to the likeliest point inside ("project"), gives way to the
        prediction ("predict"), or stays ("keep").
    tolerance: of the integrator.
    """

    def __init__(
        self,
        model: Model,
        *,
        measurements: Measurements,
        start: Mapping[str, Value] | None = None,
        start_std: Mapping[str, Value] | None = None,
        process_noise: Mapping[str, Value] | None = None,
        disturbances: Disturbances | None = None,
        gate: float | None = None,
        infeasible: Infeasible = "project",
        tolerance: float = 1e-9,
    ) -> None:
        tuning = Tuning(model, measurements, start, start_std, process_noise, disturbances)
        super().__init__(tuning, gate, infeasible, tolerance)

    def _moved(self, belief: Gaussian, interval: Interval) -> Image:
        return Image.linear(*self._system.advance_linear(belief.mean, interval), belief)

    def _sensed(self, belief: Gaussian, time: float, u: Vector) -> Image:
        return Image.linear(*self._system.observe_linear(belief.mean, time, u), belief)
