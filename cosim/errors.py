"""The exceptions and the warning that fmuloop raises, worded in the user's terms."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class FmuloopError(Exception):
    """Base of every error that fmuloop raises on purpose."""


class InputError(FmuloopError, ValueError):
    """A file, key, name or value that the user must correct. The command line exits with status 2.

    It prints as `file: key: cause`. The code that finds the fault gives the cause and as much of the key as it knows;
    its callers add the rest with `within`.
    """

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.cause, self.key, self.file = cause, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class RunError(FmuloopError, RuntimeError):
    """A simulation or solve that could not go on. The command line exits with status 1."""


class FmuloopWarning(UserWarning):
    """Something that the user should know about, and that does not stop the work."""


@contextmanager
def within(key: str = "", *, file: object = "") -> Iterator[None]:
    """Put `key` in front of the key of any `InputError` raised inside, unless that error already names its own file."""
    try:
        yield
    except InputError as error:
        if not error.file:
            error.key = ".".join(part for part in (key, error.key) if part)
            error.file = str(file)
        raise


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that points from a misspelt `name` to the nearest known one."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in reversed(names)}
    endings = [candidate for candidate in names if candidate.endswith("." + name)]
    nearest = endings or [folded[match] for match in difflib.get_close_matches(name.casefold(), folded, 1, 0.55)]
    if nearest:
        return f' Did you mean "{nearest[0]}"?'
    if not names:
        return ""
    return f" Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
