"""Compile a selected model, or fetch it from the cache."""

import functools
import sys
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import casadi as ca

from cosim.cache import cached, digest
from cosim.modelica import storage
from cosim.modelica.analysis.assembly import Analysis, analyse
from cosim.modelica.analysis.parameters import attribute_values
from cosim.modelica.analysis.sorting import VanishingCoefficient
from cosim.modelica.continuous import ContinuousPart
from cosim.modelica.evaluation import Program
from cosim.modelica.source.library import Selection
from cosim.modelica.source.listing import Listing

_FILE = "model.pickle"


@dataclass(frozen=True)
class Compiled:
    """What all models share that differ only in numbers."""

    selection: Selection
    modifiers: Mapping[str, str]
    pinned: frozenset[str]
    analysis: Analysis
    fingerprint: str

    @cached_property
    def initialisation(self) -> Program:
        return Program(self.analysis.system.initialisation, self.analysis.dae.symbols)

    @cached_property
    def continuous(self) -> ContinuousPart:
        values = attribute_values(self.analysis.dae, self.analysis.system.parameters, {})
        return ContinuousPart(self.analysis, values["start"])


def compile_model(selection: Selection, modifiers: Mapping[str, str], pinned: Set[str]) -> Compiled:
    """`modifiers` are Modelica's text for the values of parameters. The start values of `pinned` are made to hold."""
    sources = digest(part for line in Listing(selection.classes).lines() for part in line)
    key = (_own_code(), sources, selection.name, repr(sorted(modifiers.items())), repr(sorted(pinned)))

    def build(folder: Path) -> None:
        (folder / _FILE).write_bytes(storage.dumps(_analyse(selection, modifiers, pinned)))

    analysis = storage.loads((cached("modelica", key, build) / _FILE).read_bytes())
    return Compiled(selection, modifiers, frozenset(pinned), analysis, digest(key))


def _analyse(selection: Selection, modifiers: Mapping[str, str], pinned: Set[str]) -> Analysis:
    from cosim.modelica.lowering.equations import lower
    from cosim.modelica.source.flattening import flatten

    flat = flatten(selection, modifiers)
    structural = set(flat.structural)
    while True:
        dae = lower(flat.model, structural, selection.model.origin, flat.listing.at_byte)
        try:
            return analyse(dae, selection.name, pinned)
        except VanishingCoefficient as zero:
            # Once these are numbers, their terms drop out and the equations are solved for something else.
            structural |= {
                name if name in flat.model["variables"] else name.rpartition("[")[0] for name in zero.parameters
            }


@functools.cache
def _own_code() -> str:
    return digest([sys.version, ca.__version__, *(path.read_bytes() for path in _own_files())])


def _own_files() -> Iterator[Path]:
    here = Path(__file__).parent
    yield from sorted(here.rglob("*.py"))
    yield from (here.parent / "system.py", here.parent / "variables.py")
