"""Read a user's text file, however it was saved, and make their text safe to print."""

import codecs
from pathlib import Path

from cosim.errors import InputError, suggestion

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of `path`, refused if it is longer than `limit` bytes."""
    try:
        with path.open("rb") as stream:
            # A pipe or a device has no size, so the limit is enforced on what is read as well.
            data = b"" if (size := path.stat().st_size) > limit else stream.read(size + 1 if size else limit + 1)
    except FileNotFoundError:
        siblings = [entry.name for entry in path.parent.glob("*") if entry.suffix.lower() == path.suffix.lower()]
        raise InputError(
            f"no such file.{suggestion(path.name, siblings) or ' Check the path.'}", file=str(path)
        ) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", file=str(path)) from None
    if max(size, len(data)) > limit:
        raise InputError(f"is larger than the limit of {limit / 1e6:g} MB for this kind of file.", file=str(path))
    return data


def read_text(path: Path, limit: int) -> str:
    """The text of `path` with plain newlines. It may be UTF-8, UTF-16 or UTF-32, marked or not, or Windows-1252."""
    try:
        text = _decode(read_bytes(path, limit))
    except UnicodeDecodeError as error:
        raise InputError(f"is not text: byte {error.start} is damaged. Save it as UTF-8.", file=str(path)) from None
    if "\0" in text:
        raise InputError("is a binary file, not text.", file=str(path))
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """`text` with a space for each control character, by which it could end a comment or command a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # In unmarked UTF-16, every other byte of mostly Latin text is zero.
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")
