"""A table of numbers that grows by blocks of rows and moves to disk when it gets large."""

import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cosim.arrays import Matrix, Vector

_IN_MEMORY = 4_000_000  # bytes


class Columns(Mapping[str, Vector]):
    """Columns by name. Each look-up reads one column afresh, so memory does not grow with the length of a run."""

    def __init__(self, names: Sequence[str]) -> None:
        self.rows = 0
        self._index = {name: index for index, name in enumerate(names)}
        self._width = len(names)
        self._blocks: list[tuple[int, int]] = []  # first row and number of rows; a block is stored column by column
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, block: Matrix) -> None:
        self._file.seek(8 * self.rows * self._width)
        self._file.write(block.astype(float, copy=False).tobytes(order="F"))
        self._blocks.append((self.rows, len(block)))
        self.rows += len(block)

    def blocks(self, names: Sequence[str]) -> Iterator[Matrix]:
        """The rows of the columns `names`, a block at a time."""
        chosen = [self._index[name] for name in names]
        for first, rows in self._blocks:
            self._file.seek(8 * first * self._width)
            yield np.frombuffer(self._file.read(8 * rows * self._width)).reshape(self._width, rows)[chosen].T

    def __getitem__(self, name: str) -> Vector:
        index, column = self._index[name], np.empty(self.rows)
        for first, rows in self._blocks:
            self._file.seek(8 * (first * self._width + index * rows))
            column[first : first + rows] = np.frombuffer(self._file.read(8 * rows))
        return column

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)
