"""Keep compiled artefacts on disk by content hash, safely for several processes at once."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from cosim.errors import InputError

_MANIFEST = ".manifest.json"


def cache_root() -> Path:
    """`FMULOOP_CACHE`, else the user's cache folder."""
    if chosen := os.environ.get("FMULOOP_CACHE"):
        return Path(chosen).expanduser().absolute()
    from platformdirs import user_cache_path

    return user_cache_path("fmuloop", appauthor=False)


def digest(parts: Iterable[str | bytes]) -> str:
    """A hash of `parts` that also depends on where one part ends and the next begins."""
    state = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        state.update(len(data).to_bytes(8, "little") + data)
    return state.hexdigest()[:32]


def cached(kind: str, key: Iterable[str | bytes], build: Callable[[Path], object]) -> Path:
    """The folder that `build` fills, made only if no intact one exists for `key`.

    `key` must hold everything that the content depends on, the code that generates it included. `build` works in a
    scratch folder that is renamed when it is complete, so the content must not refer to its own path.
    """
    entry = cache_root() / kind / digest(key)
    if _intact(entry):
        return entry
    from filelock import FileLock

    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(entry.with_suffix(".lock")):
            if not _intact(entry):
                _fill(entry, build)
    except OSError as error:
        raise InputError(
            f"the cache cannot be written: {error.strerror or error}. Set FMULOOP_CACHE to a folder that can.",
            file=str(cache_root()),
        ) from error
    return entry


def _fill(entry: Path, build: Callable[[Path], object]) -> None:
    scratch = Path(tempfile.mkdtemp(prefix=".building-", dir=entry.parent))
    try:
        build(scratch)
        files = (path for path in scratch.rglob("*") if path.is_file())
        manifest = {path.relative_to(scratch).as_posix(): digest([path.read_bytes()]) for path in files}
        (scratch / _MANIFEST).write_text(json.dumps(manifest))
        shutil.rmtree(entry, ignore_errors=True)
        scratch.rename(entry)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _intact(entry: Path) -> bool:
    try:
        manifest = json.loads((entry / _MANIFEST).read_text())
        return all(digest([(entry / name).read_bytes()]) == expected for name, expected in manifest.items())
    except (OSError, ValueError, AttributeError):
        return False
