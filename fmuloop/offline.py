"""Run an estimator over a recorded log."""

from collections.abc import Callable
from pathlib import Path

from cosim.errors import InputError
from cosim.logs import Data, read_log
from cosim.loop import Rig
from cosim.playback import LogClock, Playback
from cosim.protocols import Estimator
from cosim.sensors import Sensor
from fmuloop.checks import Checks
from fmuloop.result import Result
from fmuloop.running import execute
from fmuloop.summary import variables_of


def estimate(
    estimator: Estimator,
    data: Data,
    *,
    hold: bool = False,
    out: str | Path | None = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Feed `estimator` each row of a log: a data file, a `Result`, or a table of arrays with `time`.

    Inputs are interpolated between rows, or with `hold` held. An empty cell is a missing measurement. A column for a
    variable that has no sensor is kept, to compare the estimate with. `out` and `progress` are as in `run`.
    """
    if not (variables := variables_of(estimator)):
        raise InputError("only fmuloop's own estimators know a model to match a log's columns to.", "estimator")
    log = read_log(data, variables, hold=hold)
    if absent := [name for name in estimator.measurements if name not in log.values]:
        raise InputError(f"{log.name} has no values of {', '.join(absent)}, which the estimator measures.")
    plant, perfect = Playback(log, variables), dict.fromkeys(estimator.measurements, Sensor())
    record = [name for name in plant.variables if name not in perfect]
    rig = Rig(plant, record, estimator=estimator, signals=log.inputs, sensors=perfect)
    return execute(rig, LogClock.of(log), Checks({}, variables), log.name, out=out, progress=progress)
