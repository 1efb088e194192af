"""Find the scenarios and utility plants that come with fmuloop."""

from pathlib import Path

from cosim.errors import InputError, suggestion

# A wheel holds the repository's `scenarios` folder inside this package.
_IN_WHEEL = Path(__file__).parent / "bundled"
SCENARIOS = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parent.parent / "scenarios"


def bundled(folder: Path = SCENARIOS) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def description(path: Path) -> str:
    """The comment on the first line of a bundled file."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def locate(source: str | Path, folder: Path = SCENARIOS) -> Path:
    """The user's file `source`, or the bundled one of that name."""
    path, names = Path(source), bundled(folder)
    if not path.is_file() and str(source) in names:
        return names[str(source)]
    if not path.suffix and not path.is_file():
        beside = [entry.name for entry in Path().glob("*.toml")]
        raise InputError(
            f'"{source}" is neither a file nor a bundled name.{suggestion(str(source), [*names, *beside])}'
        )
    return path
