"""Pack the files that scenarios name, so that a worker with no shared disk can run them."""

import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path

from cosim.cache import cached, digest
from cosim.errors import InputError
from cosim.text import read_bytes
from fmuloop.scenario.source import Source, map_files

MAX_BYTES = 1_000_000_000


class Parcel:
    """The content of the files that `sources` need. Each is known by a name that does not depend on this machine."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self._contents: dict[str, bytes] = {}
        self._names: dict[str, str] = {}
        for source in sources:
            map_files(source.document, self._add)

    def portable(self, source: Source) -> Source:
        """`source` with the parcel's names for its files. They hold a hash, so they change when the content does."""
        return dataclasses.replace(source, document=map_files(source.document, self._names.__getitem__), folder=Path())

    def unpacked(self, source: Source) -> Source:
        """A portable `source`, with its files in this machine's cache."""

        def write(folder: Path) -> None:
            for name, content in self._contents.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)

        folder = cached("parcel", sorted(self._contents), write)
        return dataclasses.replace(source, document=map_files(source.document, lambda name: str(folder / name)))

    def _add(self, file: str) -> str:
        if file not in self._names:
            root, paths = _needed(Path(file))
            contents = {path.relative_to(root).as_posix(): read_bytes(path, MAX_BYTES) for path in sorted(set(paths))}
            stamp = digest(part for item in contents.items() for part in item)
            self._contents |= {f"{stamp}/{name}": content for name, content in contents.items()}
            self._names[file] = f"{stamp}/{Path(file).relative_to(root).as_posix()}"
            if sum(map(len, self._contents.values())) > MAX_BYTES:
                raise InputError(f"the files of a sweep may take {MAX_BYTES / 1e6:g} MB in all.", file=file)
        return file


def _needed(path: Path) -> tuple[Path, Iterable[Path]]:
    """A folder, and the files under it that reading `path` may touch."""
    root = path.parent
    if path.suffix.lower() == ".ssd":
        return root, [path, *(p for pattern in ("*.fmu", "*.ss[vm]") for p in root.rglob(pattern))]
    if path.suffix.lower() == ".mo" or (path / "package.mo").is_file():
        while (root / "package.mo").is_file() and root != root.parent:
            root = root.parent
        return root, [*([path] if path.is_file() else []), *_modelica_files(root)]
    return root, [p for p in path.rglob("*") if p.is_file()] if path.is_dir() else [path]


def _modelica_files(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.suffix == ".mo" and path.is_file():
            yield path
        elif (path / "package.mo").is_file():
            yield from _modelica_files(path)
