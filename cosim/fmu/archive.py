"""Unpack FMU and SSP archives and parse their XML, refusing what is damaged, oversized or points elsewhere."""

import hashlib
import lzma
import posixpath
import shutil
import stat
import zipfile
import zlib
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

from cosim.cache import cached
from cosim.errors import InputError, within
from cosim.text import read_bytes

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_ENTRIES = 100_000
MAX_XML_BYTES = 100_000_000

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, ValueError)


def unpack(path: Path) -> Path:
    """The folder with the content of the archive `path`, shared through the cache. A folder stands for itself."""
    if path.is_dir():
        return path.absolute()
    if not path.is_file():
        read_bytes(path, 0)  # Its error names the nearest file.
    with within(file=path):
        try:
            with path.open("rb") as stream, zipfile.ZipFile(stream) as archive:
                files = _checked_files(archive)
                stream.seek(0)
                key = hashlib.file_digest(stream, "sha256").digest()
                return cached("unpacked", [key], lambda folder: _extract(archive, files, folder))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the archive is damaged or is not a ZIP file ({error}). Export it again.") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}.") from None


def inside(name: str) -> str:
    """`name` as a plain relative path, if it stays inside the folder that it is relative to."""
    path = posixpath.normpath(name.replace("\\", "/"))
    if path.startswith("/") or path.split("/")[0] == ".." or PureWindowsPath(path).drive:
        raise InputError(f'the path "{name}" leaves the archive, so the archive is refused.')
    return path


def _checked_files(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """The files by path. zipfile never yields more than an entry's stated size, so the sizes can be trusted."""
    entries = archive.infolist()
    if len(entries) > MAX_ENTRIES:
        raise InputError(f"the archive has {len(entries):,} entries, more than the limit of {MAX_ENTRIES:,}.")
    if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
        raise InputError(f"the archive unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB.")
    files = {}
    for entry in entries:
        path = inside(entry.filename)
        if entry.flag_bits & 1:
            raise InputError("the archive is encrypted. Export it without a password.")
        if "/" not in path and path.endswith((".xml", ".ssd")) and entry.file_size > MAX_XML_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_XML_BYTES / 1e6:g} MB.")
        if not entry.filename.endswith(("/", "\\")) and path != ".":
            files[path] = entry
    folders = {str(parent) for path in files for parent in Path(path).parents}
    if clash := folders.intersection(files):
        raise InputError(f'the archive is damaged: "{min(clash)}" is both a file and a folder.')
    # A link becomes a copy of its target, so nothing can be written or read through one.
    for path, entry in files.items():
        if stat.S_ISLNK(entry.external_attr >> 16) and entry.file_size < 4096:
            target = inside(posixpath.join(posixpath.dirname(path), archive.read(entry).decode(errors="replace")))
            files[path] = files.get(target, entry)
    if sum(entry.file_size for entry in files.values()) > MAX_UNPACKED_BYTES:
        raise InputError(f"the archive's links unpack to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB.")
    return files


def _extract(archive: zipfile.ZipFile, files: dict[str, zipfile.ZipInfo], folder: Path) -> None:
    if "resources" not in files:  # An FMU may write there even if the folder came empty.
        (folder / "resources").mkdir()
    for path, entry in files.items():
        target = folder / path
        target.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(entry) as source, target.open("wb") as sink:
            shutil.copyfileobj(source, sink)
        if entry.external_attr >> 16 & stat.S_IXUSR:  # Some FMUs start a program from their resources.
            target.chmod(0o755)


class _NoDocumentType(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise InputError("it has a document type (DOCTYPE), whose entities could read other files. Remove it.")


def read_xml(path: Path) -> ElementTree.Element:
    """The root element of the XML file `path`. An error names the file, and leaves its archive to the caller."""
    try:
        return ElementTree.XML(read_bytes(path, MAX_XML_BYTES), ElementTree.XMLParser(target=_NoDocumentType()))
    except InputError as error:
        raise InputError(f"{path.name}: {error.cause}") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path.name} is not well-formed XML: {error}.") from None
