"""Compile Modelica to a `Model`: `source` flattens it, `lowering` makes CasADi equations, `analysis` sorts them."""

import os
import warnings
from pathlib import Path

from cosim.errors import FmuloopWarning
from cosim.modelica.compiler import compile_model
from cosim.modelica.model import ModelicaModel
from cosim.modelica.source.library import Selection, select_in_file, select_in_libraries, select_in_text

__all__ = ["ModelicaModel", "bundled", "load", "loads"]


def load(path: str | os.PathLike[str], model: str | None = None) -> ModelicaModel:
    """Compile `model` of a .mo file or a package folder. It need not be named if it is clear which one is meant."""
    return _compile(select_in_file(Path(path), model))


def loads(text: str, model: str | None = None) -> ModelicaModel:
    """Compile `model` of the Modelica source `text`."""
    return _compile(select_in_text(text, model, "<text>"))


def bundled(name: str) -> ModelicaModel:
    """Compile a model of a bundled library, or of one on MODELICAPATH, by its full name."""
    return _compile(select_in_libraries(name))


def _compile(selection: Selection) -> ModelicaModel:
    compiled = compile_model(selection, {}, frozenset())
    for message in compiled.analysis.dae.warnings:
        warnings.warn(message, FmuloopWarning, stacklevel=3)
    return ModelicaModel(compiled, {})
