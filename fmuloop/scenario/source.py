"""Turn a scenario file, the files that it extends and the user's overrides into one document."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggestion, within
from fmuloop.bundles import SCENARIOS, locate
from fmuloop.documents import Document, merged, overridden, read_toml

_MAX_EXTENDS = 16
_HARMLESS = ("checks", "controller.target", "run.realtime")  # overrides that leave the expected results as they are
_MODEL_SUFFIXES = (".mo", ".fmu", ".ssp", ".ssd")


@dataclass(frozen=True)
class Source:
    """A scenario before anything is built. Each `file` in `document` is a path that exists."""

    name: str
    label: str  # how messages name it
    document: Document
    folder: Path = Path()
    reference: bool = False  # its checks are the figures of a bundled scenario, which hold only for that as it stands

    def changed(self, overrides: Mapping[str, Any]) -> "Source":
        """With `overrides` by dotted path. A file that they name may lie beside the scenario or in this folder."""
        altered = any(not key.startswith(_HARMLESS) for key in overrides)
        document = (self.without("checks") if self.reference and altered else self).document
        with within(file=self.label):
            document = map_files(overridden(document, overrides), lambda name: _find(name, self.folder, Path()))
        reference = self.reference and not any(key.startswith("checks") for key in overrides)
        return replace(self, document=document, reference=reference)

    def without(self, *tables: str) -> "Source":
        return replace(self, document={key: table for key, table in self.document.items() if key not in tables})


def read_source(scenario: str | Path, overrides: Mapping[str, Any] | None = None, bundle: Path = SCENARIOS) -> Source:
    """Read the file `scenario`, or the one of that name in the folder `bundle`."""
    path = locate(scenario, bundle)
    if path.suffix.lower() in _MODEL_SUFFIXES:
        raise InputError("is a model, not a scenario. `fmuloop init` writes a scenario for it.", file=str(path))
    document = _read(path, _MAX_EXTENDS, path.parent, bundle)
    return Source(path.stem, str(scenario), document, path.parent, path != Path(scenario)).changed(overrides or {})


def _read(path: Path, allowance: int, home: Path, bundle: Path) -> Document:
    document = read_toml(path)
    with within(file=path):
        if path.parent != home:
            document = map_files(document, lambda name: _find(name, path.parent))
        if (base := document.pop("extends", None)) is None:
            return document
        with within("extends"):
            if not isinstance(base, str):
                raise InputError("expected the name of a scenario file or of a bundled scenario.")
            if not allowance:
                raise InputError(f"scenarios extend each other in a circle, or more than {_MAX_EXTENDS} deep.")
            origin = Path(_find(base, path.parent)) if Path(base).suffix else locate(base, bundle)
    inherited = _read(origin, allowance - 1, home, bundle)
    inherited.pop("checks", None)  # they are the figures of that scenario, and this one differs
    return merged(inherited, document)


def map_files(table: Document, change: Callable[[str], str]) -> Document:
    """`table` with `change` applied to each `file` in it, at any depth."""
    result = dict(table)
    for key, value in table.items():
        with within(key):
            if key == "file" and isinstance(value, str | Path):
                result[key] = change(str(value))
            elif isinstance(value, dict) and key not in ("parameters", "start"):
                result[key] = map_files(value, change)
    return result


def _find(name: str, *folders: Path) -> str:
    """A path written on Windows, with backslashes, is found too."""
    try:
        places = [folder / Path(text).expanduser() for folder in folders for text in (name, name.replace("\\", "/"))]
        if found := next((place for place in places if name and place.exists()), None):
            return str(found.absolute())
        siblings = [entry.name for entry in places[1].parent.glob("*") if entry.suffix == places[1].suffix]
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{name!r:.80} is not a usable path.") from None
    hint = suggestion(places[1].name, siblings) or " The path counts from the scenario's folder."
    raise InputError(f"there is no file {places[0]}.{hint}")
