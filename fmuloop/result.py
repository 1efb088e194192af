"""What a run gives back."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.arrays import Matrix, Vector
from cosim.columns import Columns
from cosim.errors import suggestion
from cosim.protocols import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The columns of a run by name, and its `summary`.

    Iterating gives the columns of `results.csv`. Indexing also finds the details, such as `std(X)`, `innovation(X)`,
    `max(X)` and `solver(seconds)`. `plans` holds the controller's predictions, each with the time of its sample.
    """

    def __init__(
        self, columns: Columns, names: Sequence[str], summary: dict[str, Any], plans: Sequence[tuple[float, Plan]] = ()
    ) -> None:
        self._columns = columns
        self._names = tuple(names)
        self.summary = summary
        self.plans = tuple(plans)

    def __getitem__(self, name: str) -> Vector:
        if name not in self._columns:
            hint = suggestion(name, self._names)
            raise KeyError(f'The result has no column "{name}".{hint} To keep another variable, name it in `record`.')
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def keys(self) -> tuple[str, ...]:
        return self._names

    def blocks(self) -> Iterator[Matrix]:
        """The rows of `results.csv`, a few thousand at a time."""
        return self._columns.blocks(self._names)

    def __repr__(self) -> str:
        name, status, samples = (self.summary[key] for key in ("name", "status", "samples"))
        return f"<Result of {name}: {status}, {samples} samples of {', '.join(self._names[1:9])}>"

    def _repr_html_(self) -> str:
        from fmuloop.report.run import notebook_view

        return notebook_view(self)

    def plot(self, *names: str) -> "Figure":
        """A Matplotlib figure of the variables `names`, or of the most telling ones."""
        from fmuloop.report.figure import draw
        from fmuloop.report.panels import main_panels

        return draw(main_panels(self, names), self.summary["name"], show=True)

    def save(self, folder: str | Path) -> None:
        """Write `results.csv`, `summary.json`, `details.npz`, `report.html` and `plot.png`."""
        from fmuloop.storage import ResultWriter

        ResultWriter(Path(folder), self.summary["name"]).finish(self, self._columns)

    def to_pandas(self) -> Any:
        """The columns of `results.csv` as a pandas DataFrame, indexed by time."""
        import pandas

        return pandas.DataFrame({name: self[name] for name in self._names}).set_index("time")
