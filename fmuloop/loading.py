"""Find the model that a user names: in a file, or among the bundled ones."""

from pathlib import Path

from cosim import plants
from cosim.errors import InputError
from cosim.model import Model


def load(file: str | Path | None = None, model: str | None = None) -> Model:
    """The model in a `.mo` file, a package folder or an FMU. `model` says which, if there are several.

    With no `file`, `model` names a bundled one: `load(model="Reactor")`.
    """
    if file is not None:
        return plants.load(file, model)
    if not model:
        raise InputError('name a file such as "Plant.mo", or a bundled model with model = "Reactor".')
    from cosim.modelica import bundled

    return bundled(model)
