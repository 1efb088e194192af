"""Find a model and the classes that it needs, in its own file, beside it, on MODELICAPATH and among our libraries."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import models_modelica
from cosim.errors import InputError, suggestion
from cosim.modelica.source.outline import Class, OutlineError, outline
from cosim.modelica.source.rumoca import syntax_error
from cosim.text import read_text

MAX_FILE_BYTES = 10_000_000
_SIMULATED = ("model", "block", "class")


@dataclass(eq=False)
class Entry:
    """A class that is read from `path` when it is first needed. `label` names that file in messages."""

    name: str
    path: Path | None = None
    label: str = ""
    known: Class | None = None

    @cached_property
    def definition(self) -> Class:
        if self.known:
            return self.known
        assert self.path
        _, classes = parse(read_text(self.path, MAX_FILE_BYTES), self.label)
        if found := [candidate for candidate in classes if candidate.name == self.name]:
            return found[0]
        raise InputError(f"does not define {self.name}, the class that it is named after.", file=self.label)

    @cached_property
    def members(self) -> "dict[str, Entry]":
        """The classes in a package. Other classes are always taken whole."""
        if self.definition.kind != "package":
            return {}
        members = {inner.name: Entry(inner.name, known=inner) for inner in self.definition.classes}
        if self.path and self.path.name == "package.mo":
            return _entries(self.path.parent, self.label.removesuffix("package.mo")) | members
        return members


@dataclass(frozen=True)
class Selection:
    """A model and the classes that it may refer to. Each package holds only those of its classes."""

    name: str  # in full
    model: Class
    classes: Sequence[Class]
    unreadable: dict[str, InputError] = field(default_factory=dict)  # by class name; they matter only if used


def parse(text: str, file: str) -> tuple[tuple[str, ...], list[Class]]:
    try:
        return outline(text, file)
    except OutlineError as error:
        line, cause = (None if "limit" in str(error) else syntax_error(text)) or (error.line, str(error))
        raise InputError(cause, file=f"{file}:{line}") from None


def select_in_file(path: Path, model: str | None) -> Selection:
    """`model` of a .mo file or a package folder."""
    if path.is_dir():
        if not (path / "package.mo").is_file():
            raise InputError("is a folder with no package.mo. Name a .mo file, or a package's folder.", file=str(path))
        path /= "package.mo"
    text = read_text(path, MAX_FILE_BYTES)
    path = Path(os.path.abspath(path))  # noqa: PTH100  (a link keeps its own name and neighbours)
    home = path.parent if path.name == "package.mo" else path
    label = path.relative_to(home.parent).as_posix()
    within, classes = parse(text, label)
    own = {found.name: Entry(found.name, path, label, found) for found in classes}
    enclosing = home.parents[: len(within)]
    if not within or len(enclosing) < len(within) or not all((up / "package.mo").is_file() for up in enclosing):
        return _select(libraries(home.parent) | own, (), own, model, label)
    roots = libraries(enclosing[-1].parent)
    package = roots[within[0]] = Entry(within[0], enclosing[-1] / "package.mo", f"{enclosing[-1].name}/package.mo")
    for name in within[1:]:
        if name not in package.members:
            raise InputError(f'"within {".".join(within)}" does not match the folders that hold it.', file=f"{label}:1")
        package = package.members[name]
    package.members.update(own)
    return _select(roots, within, own, model, label)


def select_in_text(text: str, model: str | None, label: str) -> Selection:
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB for Modelica text.", file=label)
    own = {found.name: Entry(found.name, known=found) for found in parse(text.lstrip("\ufeff"), label)[1]}
    return _select(libraries() | own, (), own, model, label)


def select_in_libraries(model: str) -> Selection:
    """`model` by its full name, from our libraries or from MODELICAPATH."""
    roots = libraries() | {name: entry for name, entry in _bundled().items() if name != "Modelica"}
    library = model.partition(".")[0]
    if library not in roots:
        raise InputError(f'there is no bundled model "{model}".{suggestion(library, roots)}')
    return _select(roots, (), {library: roots[library]}, model, "")


def _bundled() -> dict[str, Entry]:
    return _entries(models_modelica.ROOT)


def libraries(*folders: Path) -> dict[str, Entry]:
    """The top-level classes by name. Those in `folders` hide those on MODELICAPATH, which hide ours."""
    listed = [Path(part).expanduser() for part in os.environ.get("MODELICAPATH", "").split(os.pathsep) if part]
    # People often name the library's own folder instead of the one that holds it.
    listed = [folder.absolute().parent if os.path.isfile(folder / "package.mo") else folder for folder in listed]  # noqa: PTH113
    found = _bundled()
    for folder in reversed([*folders, *listed]):
        found |= _entries(folder)
    return found


def _entries(folder: Path, prefix: str = "") -> dict[str, Entry]:
    """The classes stored in `folder`. A name may end in a version, as in "Modelica 4.1.0"."""
    found = {}
    try:
        names = sorted(path.name for path in folder.iterdir())
    except OSError:
        return {}
    for name in names:
        file = name if name.endswith(".mo") else f"{name}/package.mo"
        # Unlike Path.is_file, this is false for a folder that we may not enter.
        if name != "package.mo" and os.path.isfile(folder / file):  # noqa: PTH113
            stem = name.removesuffix(".mo").partition(" ")[0]
            if stem not in found or stem == name.removesuffix(".mo") or not name.endswith(".mo"):
                found[stem] = Entry(stem, folder / file, prefix + file)
    return found


def _select(
    roots: dict[str, Entry], within: tuple[str, ...], own: dict[str, Entry], model: str | None, label: str
) -> Selection:
    path, entry = _named(own, within, model, label) if model else _only(own, label)
    definition, name = entry.definition, ".".join((*within, *path))
    if definition.kind not in _SIMULATED or definition.partial:
        kind = "partial" if definition.partial else f"a {definition.kind}"
        raise InputError(f"{name} is {kind}, so it cannot be simulated. Name a model.", file=definition.origin)
    used, unreadable = _reachable(roots, {*within, *path})
    return Selection(name, definition, _pruned(roots.values(), used), unreadable)


def _models(entries: dict[str, Entry], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Entry]]:
    """Every model in `entries` and in their packages that can be simulated."""
    for name, entry in entries.items():
        try:
            definition = entry.definition
        except InputError:
            continue
        if definition.kind in _SIMULATED and not definition.partial:
            yield (*path, name), entry
        yield from _models(entry.members, (*path, name))


def _named(own: dict[str, Entry], within: tuple[str, ...], model: str, label: str) -> tuple[tuple[str, ...], Entry]:
    """The class called `model`: by its full name, its name in the file, or the end of that if it is unambiguous."""
    parts = tuple(model.split("."))
    for path in (
        parts,
        parts[len(within) :] if parts[: len(within)] == within else (),
        *((top, *parts) for top in own),
    ):
        entry, members = None, own
        for name in path:
            entry = members.get(name)
            members = entry.members if entry else {}
        if entry and entry.definition.kind == "package":
            inner, entry = _only(entry.members, entry.definition.file, entry.name)
            return (*path, *inner), entry
        if entry:
            return path, entry
    models = dict(_models(own))
    matches = [path for path in models if path[-len(parts) :] == parts]
    if len(matches) == 1:
        return matches[0], models[matches[0]]
    names = [".".join(path) for path in matches or models]
    if matches:
        raise InputError(f'several models are called "{model}". Choose from: {", ".join(names)}.', file=label)
    raise InputError(f'there is no model "{model}".{suggestion(model, names)}', file=label)


def _only(own: dict[str, Entry], label: str, namesake: str = "") -> tuple[tuple[str, ...], Entry]:
    """The model that is meant when none is named: the file's namesake, or the only one that no other uses."""
    models = dict(_models(own))
    if not models:
        raise InputError("there is no model here that can be simulated.", file=label)
    chosen = [path for path in models if path[-1] == (namesake or Path(label).stem)]
    if len(chosen) != 1:
        used = {
            token.text for entry in models.values() for token in entry.definition.tokens() if token.text != entry.name
        }
        chosen = [path for path in models if path[-1] not in used]
    if len(chosen) == 1:
        return chosen[0], models[chosen[0]]
    names = [".".join(path) for path in chosen or models]
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else ".")
    raise InputError(
        f"there are several models here. Name one with --model, or model = in a scenario: {listed}", file=label
    )


def _reachable(roots: dict[str, Entry], names: set[str]) -> tuple[set[Entry], dict[str, InputError]]:
    """The classes whose name is among `names` or occurs in a class that is reachable itself.

    That is more than Modelica's look-up finds, never less, and it spares rumoca all the rest of a large library.
    """
    waiting = {name: [entry] for name, entry in roots.items()}
    used: set[Entry] = set()
    unreadable = {}
    while ready := [entry for name in names & waiting.keys() for entry in waiting.pop(name)]:
        for entry in ready:
            try:
                definition = entry.definition
            except InputError as error:
                unreadable[entry.name] = error
                continue
            used.add(entry)
            names.update(token.text for token in definition.tokens(nested=definition.kind != "package"))
            for name, member in entry.members.items():
                waiting.setdefault(name, []).append(member)
    return used, unreadable


def _pruned(entries: Iterable[Entry], used: set[Entry]) -> list[Class]:
    classes = []
    for entry in entries:
        if entry in used:
            definition = entry.definition
            if entry.members:
                rest = [part for part in definition.parts if not isinstance(part, Class)]
                definition = replace(definition, parts=[*_pruned(entry.members.values(), used), *rest])
            classes.append(definition)
    return classes
