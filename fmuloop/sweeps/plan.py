"""Work out which runs a sweep consists of."""

import itertools
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.errors import InputError, within
from fmuloop.documents import parse_value
from fmuloop.scenario.section import Section
from fmuloop.scenario.source import Source

MAX_RUNS = 1_000_000


@dataclass(frozen=True)
class Distribution:
    """Exactly one of these, in the unit of the key that it is drawn for."""

    normal: tuple[float, float] | None = None  # mean and standard deviation
    uniform: tuple[float, float] | None = None  # least and greatest value
    lognormal: tuple[float, float] | None = None  # median, and standard deviation of the logarithm

    def __post_init__(self) -> None:
        given = [pair for pair in (self.normal, self.uniform, self.lognormal) if pair]
        if len(given) != 1 or not np.isfinite(given).all():
            raise InputError("give one of normal, uniform and lognormal, with two finite numbers.")
        first, second = given[0]
        if second < (first if self.uniform else 0):
            raise InputError("the range of a distribution must not be negative.")

    def draw(self, generator: np.random.Generator) -> float:
        if self.normal:
            return generator.normal(*self.normal)
        if self.lognormal:
            return self.lognormal[0] * generator.lognormal(0.0, self.lognormal[1])
        assert self.uniform
        return generator.uniform(*self.uniform)


SWEEP = Section({"vary": (Mapping[str, Sequence[Any] | Distribution], {}), "runs": (int, 1)})


@dataclass(frozen=True)
class Case:
    """One run: the values of the varied keys, and its seed."""

    values: Mapping[str, Any]
    seed: int

    @property
    def overrides(self) -> dict[str, Any]:
        return {**self.values, "run.seed": self.seed}


def parse_choices(text: str) -> Any:
    """The right side of `--vary KEY=A,B,C` as a list, or of `--vary 'KEY={normal=[900,50]}'` as that table."""
    try:
        choices = parse_value(f"[{text}]")
    except InputError:
        return [parse_value(choice) for choice in text.split(",")]
    drawn = len(choices) == 1 and isinstance(choices[0], dict) and not choices[0].keys() & {"points", "file"}
    return choices[0] if drawn else choices


def plan_cases(source: Source, vary: Mapping[str, Any], runs: int | None) -> tuple[list[Case], list[str]]:
    """Every point of the grid with `runs` seeds, and the keys that are drawn at random.

    Each point sees the same seeds and draws, so that differences between points are not chance.
    """
    with within("sweep", file=source.label):
        table = SWEEP.read(source.document.get("sweep", {}))
    given = {key: spec for key, spec in vary.items() if not isinstance(spec, Distribution)}
    varied = dict(table.get("vary", {})) | dict(vary) | dict(SWEEP.read({"vary": given})["vary"])
    runs = table.get("runs", 1) if runs is None else runs
    grid = {key: spec for key, spec in varied.items() if not isinstance(spec, Distribution)}
    for key, choices in grid.items():
        if not choices:
            raise InputError("needs at least one value.", f"vary.{key}")
    if not 1 <= (total := runs * math.prod(map(len, grid.values()))) <= MAX_RUNS:
        raise InputError(f"a sweep has 1 to {MAX_RUNS:,} runs, but this one would have {total:,}.", "runs")
    cases = []
    for point in itertools.product(*grid.values()):
        values = dict(zip(grid, point, strict=True))
        run = source.document.get("run")
        first = values.get("run.seed", run.get("seed", 0) if isinstance(run, dict) else 0)
        if not isinstance(first, int) or first < 0:
            raise InputError(f"expected a whole number from 0 up, not {first!r}.", "run.seed", source.label)
        for seed in range(first, first + runs):
            cases.append(
                Case({key: values[key] if key in grid else _draw(varied[key], key, seed) for key in varied}, seed)
            )
    return cases, [key for key in varied if key not in grid]


def _draw(distribution: Distribution, key: str, seed: int) -> float:
    return distribution.draw(np.random.default_rng([seed, zlib.crc32(key.encode()), 1]))
