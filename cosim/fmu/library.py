"""Load an FMU's shared library through FMPy, and unload it when nothing uses it any more."""

import contextlib
import functools
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any, NoReturn

import fmpy
from fmpy.fmi2 import FMU2Model, FMU2Slave
from fmpy.fmi3 import FMU3Model, FMU3Slave

from cosim.errors import InputError, RunError
from cosim.fmu.binary import library_path
from cosim.fmu.description import Fmu, Interface

_CLASSES = {
    (2, "co-simulation"): FMU2Slave,
    (2, "model-exchange"): FMU2Model,
    (3, "co-simulation"): FMU3Slave,
    (3, "model-exchange"): FMU3Model,
}


class _OptionalFunctions:
    """FMPy insists on every function, but many FMUs leave out those that they do not support."""

    dll: Any

    def _loadFunctions(self) -> None:
        for name in dir(self):
            if name.startswith(("fmi2", "fmi3")) and not hasattr(self.dll, name):
                setattr(self.dll, name, functools.partial(_missing, name))
        super()._loadFunctions()  # type: ignore[misc]


def _missing(name: str, *_: object) -> NoReturn:
    raise RunError(f"The FMU's binary lacks the function {name}.")


def load_library(fmu: Fmu, interface: Interface) -> Any:
    """An FMPy object with no instance. The library stays loaded for as long as this object lives.

    Loading takes longer than a short run, so the last few libraries are kept. An FMU that allows one instance a process
    has its state in static memory; each instance of it gets a private copy of the library instead.
    """
    base, path = _CLASSES[fmu.version, interface.name], library_path(fmu, interface)
    try:
        return _private(base, path) if interface.once_per_process else _shared(base, path)
    except Exception as error:  # FMPy raises a bare Exception.
        reason = str(error).rpartition(path.name)[2].strip(".: ")
        raise InputError(f"its binary {path.name} cannot be loaded: {reason}.", file=fmu.source) from None


def _load(base: type, path: Path) -> Any:
    # FMPy tells the FMI version by the name of the class, and does not undo its change of folder after a failure.
    with contextlib.chdir("."):
        library = type(base.__name__, (_OptionalFunctions, base), {})(
            guid="", modelIdentifier=path.stem, unzipDirectory=str(path.parents[2])
        )
    # At exit the library stays: the FMU's own threads may still be running its code.
    weakref.finalize(library, fmpy.freeLibrary, library.dll._handle).atexit = False
    return library


_shared = functools.lru_cache(maxsize=8)(_load)


def _private(base: type, path: Path) -> Any:
    folder = Path(tempfile.mkdtemp(prefix="fmuloop-"))
    try:
        library = _load(base, shutil.copytree(path.parent, folder / "binaries" / path.parent.name) / path.name)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(library, shutil.rmtree, folder, ignore_errors=True)
    return library
