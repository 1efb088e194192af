"""Build the objects that a scenario describes, and run them."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.errors import FmuloopWarning, InputError, suggestion, within
from cosim.model import Model
from cosim.protocols import Controller, Estimator
from cosim.sensors import as_sensors
from embedded.deploy import deploy, embeds
from fmuloop.result import Result
from fmuloop.running import input_signals, make_clock, run
from fmuloop.scenario.keys import DEPLOYMENT, PROBLEM, RUN_KEYS, TABLES, TYPES, chosen, section
from fmuloop.scenario.plant import input_specs, make_model, make_plant, read_plant
from fmuloop.scenario.section import keywords
from fmuloop.scenario.source import Source, read_source
from nmpc.problem import Problem

if TYPE_CHECKING:
    from embedded.codegen.folder import Generated

# Where the arguments that Python passes directly stand in a scenario file.
_PLACES = {
    **{key: f"run.{key}" for key in RUN_KEYS},
    "inputs": "plant.inputs",
    "controller.sample_time": "run.sample_time",
    "estimator.measurements": "measurements",
}


class Scenario:
    """A plant with its `controller` and `estimator`, if it has them, ready to run.

    An estimator that the controller's generated C includes is part of the controller, and `estimator` is then None.
    """

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.controller: Controller | None = None
        self.estimator: Estimator | None = None
        self._deployment: dict[str, Any] = {}  # the arguments of `deploy`
        self._label = source.label
        with self._located():
            self._build(source.document)

    def run(self, out: str | Path | None = None, progress: Callable[[float], object] | None = None) -> Result:
        """Run it; with `out`, into that folder. `progress` is told the fraction done."""
        parts = {"estimator": self.estimator, "name": self.name, "out": out, "progress": progress}
        with self._located():
            return run(self.plant, self.controller, **parts, **self._arguments)  # type: ignore[arg-type]

    def generate(self, out: str | Path, *, prefix: str | None = None, fmu: bool = False) -> "Generated":
        """Write the controller as a C library, with the estimator if that can be built in, and verify it."""
        from embedded.codegen.folder import generate

        if self.controller is None or self._deployment["target"] != "python":
            raise InputError('code is generated from a controller with target = "python".', file=self._label)

        def close_loop(controller: Controller, estimator: Estimator | None) -> Result:
            return run(self.plant, controller, estimator=estimator, **self._arguments)

        options = {key: value for key, value in self._deployment.items() if key in keywords(generate)}
        options |= {"estimator": self.estimator, "prefix": prefix or self.name, "fmu": fmu}
        with self._located():
            return generate(self.controller, out, run=close_loop, **options)

    def _build(self, document: Mapping[str, Any]) -> None:
        for key, table in document.items():
            if key not in TABLES:
                raise InputError(f"unknown table.{suggestion(key, TABLES)}", key)
            if not isinstance(table, dict):
                raise InputError(f"expected a table, written as [{key}].", key)
        with within("run"):
            self._arguments = section("run").read(document.get("run", {}))
        with within("plant"):
            settings = read_plant(document.get("plant", {}))
            self.plant = make_plant(settings)
            signals = input_signals(input_specs(document["plant"], self.plant), self.plant.variables)
        self._arguments["inputs"] = signals
        for table in ("measurements", "actuators", "checks"):
            names = () if table == "checks" else self.plant.variables
            self._arguments |= section(table).read({table: document.get(table, {})}, names)
        as_sensors(self._arguments["measurements"], self.plant.variables)
        if "controller" in document and "sample_time" not in self._arguments:
            raise InputError("is needed for a controller, but missing.", "sample_time")
        self._clock = make_clock(self.plant, *(self._arguments.get(key) for key in RUN_KEYS[:3]))
        if not document.keys() & {"controller", "estimator", "model"}:
            return
        with within("model"):
            first_inputs = {name: signal(self._clock.start_time) for name, signal in signals.items()}
            model = make_model(document.get("model", {}), settings, first_inputs)
        if "estimator" in document:
            with within("estimator"):
                self._make_estimator(_with_shared_keys(document["estimator"], document.get("controller", {})), model)
        if "controller" in document:
            with within("controller"):
                self._make_controller(document["controller"], model)

    def _make_estimator(self, table: Mapping[str, Any], model: Model) -> None:
        kind, options = _read_typed("estimator", table, model.variables, "ekf")
        # A sensor on a variable that only the plant has is recorded, but tells this model nothing.
        known = {name: sensor for name, sensor in self._arguments["measurements"].items() if name in model.variables}
        self.estimator = chosen("estimator", kind)(model, measurements=known, **options)

    def _make_controller(self, table: Mapping[str, Any], model: Model) -> None:
        kind, options = _read_typed("controller", table, model.variables, "nmpc")
        wishes = {key: options.pop(key) for key in PROBLEM if key in options}
        self._deployment = {"target": "python"} | {key: options.pop(key) for key in DEPLOYMENT if key in options}
        if "horizon" not in wishes and kind not in ("open-loop", "pid"):
            raise InputError(
                "is needed, but missing. It is the number of samples that the controller looks ahead.", "horizon"
            )
        wishes.setdefault("horizon", 1 if kind == "pid" else self._clock.samples)
        signals = {x: signal for x, signal in self._arguments["inputs"].items() if x in model.inputs}
        known = {x: signal for x, signal in signals.items() if signal.preview or kind == "open-loop"}
        wishes["forecasts"] = known | dict(wishes.get("forecasts", {}))
        problem = Problem(model, sample_time=self._clock.sample_time, **wishes)
        self.controller = controller = chosen("controller", kind)(problem, **options)
        if self._deployment["target"] != "python":
            built_in = self.estimator if self.estimator and embeds(controller, self.estimator) else None
            self.controller = deploy(controller, estimator=built_in, **self._deployment)
            self.estimator = None if built_in else self.estimator

    @contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not error.file:
                moved = next((key for key in _PLACES if f"{error.key}.".startswith(f"{key}.")), "")
                error.key, error.file = _PLACES.get(moved, "") + error.key.removeprefix(moved), self._label
            raise


def load_scenario(scenario: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Build the scenario in a file, or the bundled one of that name. `overrides` replaces values by dotted path."""
    return Scenario(read_source(scenario, overrides))


def _read_typed(
    name: str, table: Mapping[str, Any], variables: Collection[str], default: str
) -> tuple[str, dict[str, Any]]:
    """The `type` of a controller or an estimator, and its other keys without those that only another type takes."""
    options = dict(table)
    kind = options.pop("type", default)
    if not isinstance(kind, str) or kind not in TYPES[name]:
        raise InputError(f'there is no {name} of type "{kind}".{suggestion(str(kind), TYPES[name])}', "type")
    for key in [key for key in options if key not in section(name, kind).keys]:
        if other := next((other for other in TYPES[name] if key in section(name, other).keys), None):
            message = f'{name}.{key} belongs to type "{other}", and has no effect on "{kind}".'
            warnings.warn(message, FmuloopWarning, stacklevel=2)
            del options[key]
    return kind, section(name, kind).read(options, variables)


def _with_shared_keys(estimator: Mapping[str, Any], controller: Mapping[str, Any]) -> Mapping[str, Any]:
    """A Kalman observer has the linear model of the controller, unless it is given its own."""
    shared = ("operating_point", "dead_time") if estimator.get("type") == "kalman" else ()
    return {key: controller[key] for key in shared if key in controller} | dict(estimator)
