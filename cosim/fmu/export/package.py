"""Put the description, the binaries and the sources of a model together as an FMU."""

import functools
import os
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cosim.cache import cached, digest
from cosim.errors import InputError
from cosim.fmu.export import binaries, description, sources
from cosim.fmu.export.interface import exposed_variables, free_start_values
from cosim.fmu.export.schedule import Schedule
from cosim.model import Model
from cosim.modelica import ModelicaModel


def export_fmu(model: Model, path: str | os.PathLike[str], *, fmi: int = 2, platforms: Sequence[str] = ()) -> Path:
    """Write `model` to `path` as an FMU for Model Exchange and Co-Simulation, with its present values as defaults.

    The FMU holds its sources and a binary for this machine. `platforms` adds binaries for others, such as "windows" and
    "macos", and needs the `cc` extra.
    """
    path = Path(path)
    if fmi not in (2, 3):
        raise InputError(f"FMI {fmi!r} cannot be exported. Choose 2 or 3.")
    if path.suffix.lower() != ".fmu":
        raise InputError("the name of an FMU must end in .fmu.", file=str(path))
    targets = binaries.platforms_named([platforms] if isinstance(platforms, str) else list(platforms))
    _write_archive(path, _contents(_compiled(model), int(fmi), targets))
    return path


def cached_fmu(model: Model) -> Path:
    """An unpacked FMI 2 FMU of `model`, which it shares with the models that differ from it in their values alone.

    Its defaults are those of whichever came first. Set all of `start_values(model)` before initialisation.
    """
    compiled = _compiled(model)

    def build(folder: Path) -> None:
        for name, data in _contents(compiled, 2, binaries.platforms_named([])).items():
            if not name.startswith("sources/"):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)

    scales = repr([(each.nominal, each.min, each.max) for each in compiled.system.variables.values()])
    key = [compiled.fingerprint, scales, _exporter_digest(), binaries.host_name(), os.environ.get("CC", "")]
    return cached("fmu", key, build)


def start_values(model: Model) -> dict[str, float]:
    """The values that make an instance of `cached_fmu(model)` start as `model` does."""
    return free_start_values(_compiled(model).system)


def _compiled(model: Model) -> ModelicaModel:
    if not isinstance(model, ModelicaModel):
        raise InputError("Only a model that was loaded from Modelica can be exported as an FMU.")
    return model


@functools.cache
def _exporter_digest() -> str:
    folder = Path(__file__).parent
    return digest(path.read_bytes() for path in sorted([*folder.glob("*.py"), *folder.glob("runtime/*.[ch]")]))


def _contents(model: ModelicaModel, fmi: int, platforms: Sequence[binaries.Platform]) -> dict[str, bytes]:
    """The files of the FMU by their paths. The C compiler works while the next part is being written."""
    with ThreadPoolExecutor(2) as pool:
        runtimes = [pool.submit(binaries.compile_runtime, platform.compiler, fmi) for platform in platforms]
        schedule = Schedule(model.system)
        slots, exposed = sources.assign_slots(schedule), exposed_variables(schedule, fmi)
        code = sources.model_sources(schedule, slots, exposed)
        objects = [pool.submit(binaries.compile_model, platform.compiler, code) for platform in platforms]
        token = digest([_exporter_digest(), *code.values(), sources.values_source(model.system, slots, "")])
        files = {"modelDescription.xml": description.model_description(model, schedule, exposed, fmi, token)}

    identifier, values = description.identifier_of(model), sources.values_source(model.system, slots, token)
    for platform, runtime, own in zip(platforms, runtimes, objects, strict=True):
        library = platform.library(identifier, fmi)
        files[library] = binaries.link(platform.compiler, runtime.result(), own.result(), values, library)
    texts = binaries.runtime_sources(fmi) | code | {"values.c": values}
    texts[description.SINGLE_SOURCE] = sources.single_source(identifier, fmi, list(texts))
    files |= {f"sources/{name}": text.encode() for name, text in texts.items()}
    if fmi == 3:
        files["sources/buildDescription.xml"] = description.build_description(model)
    return files


def _write_archive(path: Path, files: Mapping[str, bytes]) -> None:
    """Replace `path` in one step. The entries have no date, so that the same model gives the same bytes."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with zipfile.ZipFile(scratch, "x") as archive:
                for name, data in files.items():
                    entry = zipfile.ZipInfo(name)
                    entry.external_attr = 0o100644 << 16
                    archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}.", file=str(path)) from None
