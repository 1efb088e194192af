"""Try out roll-back before relying on it: some FMUs declare it, and then lose their state when it is used."""

import contextlib
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from cosim.arrays import Vector
from cosim.errors import FmuloopWarning, RunError
from cosim.master.network import Network
from cosim.master.unit import Unit


def distrust_faulty_roll_back(units: Mapping[str, Unit], started: Callable[[], Network], stop_time: float) -> None:
    """Clear `can_roll_back` of each unit for which two short steps end differently with roll-back than without."""

    def trial(*, rolling_back: bool) -> dict[str, Vector | None]:
        network = started()
        # A nudge, because a unit at rest has no state to lose.
        nudge = 0.01 * (np.abs(network.values) + network.nominals) * ~network.wiring.is_discrete
        time = network.time
        with contextlib.suppress(RunError):
            network.give(units, time, network.values + nudge)
        step = min(1e-3 * (stop_time - time), 1.0) or 1e-3
        changes = {name: _change(x, time, step, rolling_back) for name, x in units.items() if x.can_roll_back}
        for unit in units.values():
            unit.close()
        return changes

    plain, rolled = trial(rolling_back=False), trial(rolling_back=True)
    for name, expected in plain.items():
        found = rolled[name]
        # A unit that fails even without roll-back, because its inputs are held for too long, has shown nothing.
        if expected is not None and (found is None or not np.allclose(found, expected, 0.01, 1e-7, equal_nan=True)):
            units[name].can_roll_back = False
            message = f"{name} gives other results once its state is saved or restored, so it is not rolled back."
            warnings.warn(message, FmuloopWarning, stacklevel=3)


def _change(unit: Unit, time: float, step: float, rolling_back: bool) -> Vector | None:
    """By how much two steps change the unit's values, over their size; None if it fails."""
    step = unit.choose_step(unit.fixed_step or step) or step
    try:
        before = np.array(unit.read())
        for start in (time, time + step):
            if rolling_back:
                unit.save()
                unit.advance(start + step)
                unit.restore()
            unit.advance(start + step)
        return (unit.read() - before) / (np.abs(before) + 1e-3)
    except RunError:
        return None
