"""Find an FMU's shared library for this machine, or compile it from the FMU's sources."""

import shutil
from dataclasses import replace
from pathlib import Path

from cosim.cache import cached
from cosim.errors import InputError, RunError, within
from cosim.fmu.archive import inside
from cosim.fmu.description import Fmu, Interface
from cosim.toolchain import LIBRARY_SUFFIX, find_compiler


def library_path(fmu: Fmu, interface: Interface) -> Path:
    """Where the standard puts the library for this machine."""
    import fmpy

    platform = fmpy.platform if fmu.version == 2 else fmpy.platform_tuple
    return fmu.folder / "binaries" / platform / (interface.identifier + LIBRARY_SUFFIX)


def with_binary(fmu: Fmu, interface: Interface) -> Fmu:
    """`fmu`, or a copy of it that has a library compiled from its sources. No code of the FMU runs."""
    with within(file=fmu.source):
        if inside(interface.identifier) != Path(interface.identifier).name:
            raise InputError(f'its modelIdentifier "{interface.identifier}" is a path, not a name.')
        library = library_path(fmu, interface)
        if library.is_file():
            return fmu
        sources, flags = _build_description(fmu, interface)
        if not sources or not all((fmu.folder / "sources" / name).is_file() for name in sources):
            others = {path.parent.name for path in fmu.folder.glob("binaries/*/*")} - {library.parent.name}
            has = f"binaries only for {', '.join(sorted(others))}" if others else "no binary"
            raise InputError(
                f"this platform needs {library.relative_to(fmu.folder).as_posix()}, but the FMU has {has}, and not "
                f"the C sources to build one. Export it for {library.parent.name}, or with its source code."
            )

        def build(folder: Path) -> None:
            shutil.copytree(fmu.folder, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".manifest.json"))
            target = folder / library.relative_to(fmu.folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                find_compiler().link_library(folder / "sources", sources, str(target), flags)
            except RunError as error:
                raise InputError(f"it has no binary for {library.parent.name}, and its sources fail. {error}") from None

        files = sorted(path for path in fmu.folder.rglob("*") if path.is_file())
        content = (part for path in files for part in (str(path.relative_to(fmu.folder)), path.read_bytes()))
        return replace(fmu, folder=cached("compiled-fmu", [library.parent.name, library.name, *content], build))


def _build_description(fmu: Fmu, interface: Interface) -> tuple[list[str], list[str]]:
    """The C files, relative to `sources`, and the compiler's flags."""
    import fmpy

    configurations = fmpy.read_model_description(fmu.folder, validate=False).buildConfigurations
    own = [entry for entry in configurations if entry.modelIdentifier == interface.identifier]
    file_sets = own[0].sourceFileSets if own else []
    # The leading "./" keeps a file's name from being read as a compiler option.
    sources = [f"./{inside(name)}" for file_set in file_sets for name in file_set.sourceFiles]
    headers = Path(fmpy.__file__).parent / "c-code"
    # Read first, the header names the functions without the prefix that sources define for static linking.
    flags = ["-O2", "-w", "-I.", f"-I{headers}", "-include", str(headers / f"fmi{fmu.version}Functions.h")]
    for file_set in file_sets:
        flags += [f"-I./{inside(folder)}" for folder in file_set.includeDirectories]
        flags += [
            f"-D{definition.name}" + (f"={definition.value}" if definition.value else "")
            for definition in file_set.preprocessorDefinitions
            if not definition.optional
        ]
    return sources, flags
