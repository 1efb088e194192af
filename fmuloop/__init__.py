"""From one Modelica file to a closed loop. This is the one module to import: `import fmuloop as fl`.

The public names are those of `fmuloop.public`. They are loaded on first use, so that the command line starts at once.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fmuloop.public import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    public = _import_module("fmuloop.public")
    if name != "__all__" and name not in public.__all__:
        raise AttributeError(f'module "fmuloop" has no attribute "{name}"', name=name)
    value = globals()[name] = getattr(public, name)
    return value


def __dir__() -> list[str]:
    return list(_import_module("fmuloop.public").__all__)
