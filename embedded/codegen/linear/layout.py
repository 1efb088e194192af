"""Where each signal of a linear MPC stands in the arrays that its C code exchanges."""

from itertools import accumulate

from embedded.library import Result, Setting
from estimators.observer import Observer
from nmpc.linear.law import Law, Stream

NONE = -1


class Layout:
    """The readings, settings and results, and `known`: the readings, the observer's estimates, and a NaN."""

    def __init__(self, law: Law, observer: Observer | None, optional: tuple[str, ...]) -> None:
        self.law, self.observer = law, observer
        if observer:
            told = (name for name in observer.inputs if name not in law.inputs)
            self.readings = tuple(dict.fromkeys([*observer.measurements, *law.disturbances, *told]))
            self.optional: tuple[str, ...] = ()
        else:
            self.readings, self.optional = (*law.states, *law.disturbances), optional
        self._read = {name: place for place, name in enumerate((*self.readings, *self.optional))}
        self.known = len(self._read) + (len(observer.start) + len(observer.measurements) if observer else 0) + 1

        bounds = [side for limit in law.limits for side in (limit.lower, limit.upper) if isinstance(side, Stream)]
        streams = [*law.streams, *sorted(dict.fromkeys(bounds), key=lambda stream: stream.kind != "min")]
        self.settings = (
            *(Setting(x.kind, x.name, tuple(law.sample_time * k for k in range(x.length))) for x in streams),
            *(Setting("bias", name) for name in law.outputs if name in law.states and not observer),
            Setting("enabled", ""),
            *(Setting("manual", name) for name in law.inputs),
        )
        starts = accumulate((len(setting.ahead) for setting in self.settings), initial=0)
        self._starts = {(x.kind, x.variable): start for x, start in zip(self.settings, starts, strict=False)}
        self.results = (
            *(Result("input", name) for name in law.inputs),
            *(Result("rate", name) for name, ramp in zip(law.inputs, law.ramps, strict=True) if ramp),
            *(Result("estimate", name) for name in (observer.estimated if observer else ())),
            Result("iterations"),
        )

    def setting(self, kind: str, name: str = "") -> int:
        return self._starts.get((kind, name), NONE)  # type: ignore[arg-type]

    def reading(self, name: str) -> int:
        return self._read[name]

    def given(self, name: str) -> int:
        """The place in `known` of a state or a disturbance."""
        if self.observer and name in self.observer.states:
            return len(self._read) + self.observer.states.index(name)
        return self._read[name]

    def output(self, name: str) -> int:
        """The place in `known` of the reading of an output."""
        if self.observer and name in self.observer.measurements:
            return len(self._read) + len(self.observer.start) + self.observer.measurements.index(name)
        return self.given(name) if name in self.law.states or name in self._read else self.known - 1
