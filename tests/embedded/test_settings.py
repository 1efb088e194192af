"""A `Schedule` skips evaluations, and must still give what the signals give."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cosim.signals import Signal
from embedded.library import Setting
from embedded.settings import Schedule

points = st.lists(st.tuples(st.integers(0, 40), st.integers(-3, 3)), min_size=1, max_size=5).map(sorted)


@given(points, st.booleans(), st.booleans(), st.sampled_from([(0.0,), (0.03,), (0.0, 0.03, 0.06, 0.3)]))
def test_the_target_always_has_the_values_of_the_signal(points, linear, before, ahead):
    signal = Signal([0.015 * k for k, _ in points], [value for _, value in points], linear=linear)
    library = SimpleNamespace(settings=[Setting("setpoint", "y", ahead, before)], switch=None, precision="double")
    received = np.zeros(len(ahead))
    problem = SimpleNamespace(goals={"y": SimpleNamespace(setpoint=signal)})
    schedule = Schedule(library, problem, lambda first, values: np.copyto(received[first:], values))
    for time in 0.03 * np.array([*range(25), 3, 4]):
        schedule.advance(time, {})
        np.testing.assert_allclose(received, signal.sample(time + np.array(ahead), before=before), atol=1e-9)
