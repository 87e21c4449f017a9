"""The rows below a table's headings as numbers: in bulk where they are plain, else one by one."""

import io
import os
from array import array
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np

from otolab.storage.arrays import FloatArray
from otolab.storage.errors import InputError, Notice
from otolab.storage.tables.grid import Row
from otolab.storage.tables.numbers import is_missing, parse_number
from otolab.storage.tables.table import is_summary

T = TypeVar("T")
_CHUNK_CHARACTERS = 200_000  # few enough for the cache
_PANDAS_CHARACTERS = 1_500_000  # each call of it takes a millisecond
_MOST_THREADS = 4
_CHUNK_ROWS = 20_000
_CELLS_FOR_PANDAS = 2_000_000  # fewer do not repay its import
_WIDEST_FOR_PANDAS = 100  # it spends time on each column of each chunk


def chunks(text: str, start: int, end: int, *, large: bool = False) -> Iterator[str]:
    """Whole lines of `text[start:end]`, some at a time. No quoted cell is cut."""
    size = _PANDAS_CHARACTERS if large else _CHUNK_CHARACTERS
    while start < end:
        stop, quotes, latest = start, 0, min(end, start + 3 * size)
        while stop < latest and (stop == start or quotes % 2):
            found = text.find("\n", stop + (1 if quotes else size), end)
            found = end if found < 0 else found
            if text.find('"', stop, found) >= 0:  # far quicker than counting none
                quotes += text.count('"', stop, found)
            stop = found
        yield text[start:stop]
        start = stop + 1


def _loaded(chunk: str, delimiter: str, kinds: type | np.dtype[np.void]) -> np.ndarray | None:
    """None unless each line gives one row."""
    lines = chunk.split("\n")
    if not lines[0].strip():  # NumPy would warn if all were so
        return None
    separator, dimensions = None if delimiter == " " else delimiter, 2 if kinds is float else 1
    try:
        rows = np.loadtxt(lines, kinds, None, separator, ndmin=dimensions, quotechar='"')  # type: ignore[call-overload]
    except ValueError:
        return None
    return rows if len(rows) == len(lines) else None


def _loaded_by_pandas(chunk: str, delimiter: str) -> FloatArray | None:
    """Several times as fast as NumPy, once imported. None unless every cell holds a number."""
    if delimiter == " " or "\0" in chunk or '"' in chunk:  # pandas would end a number at a NUL
        return None
    import pandas as pd

    try:
        frame = pd.read_csv(
            io.BytesIO(chunk.encode()),
            sep=delimiter,
            header=None,
            dtype=float,
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except ValueError:
        return None
    return frame.to_numpy()


def _filled(chunk: str, delimiter: str) -> str:
    """With `nan` in each empty cell but the first of a line."""
    for _ in range(2):
        chunk = chunk.replace(2 * delimiter, f"{delimiter}nan{delimiter}")
    return (chunk + "\n").replace(f"{delimiter}\n", f"{delimiter}nan\n")[:-1]


def _plain_numbers(
    chunk: str, delimiter: str, mark: str, width: int, large: bool
) -> FloatArray | None:
    """(rows, width), if each line is a row of nothing but numbers and empty cells."""
    if mark == ",":
        if delimiter == "," or "." in chunk:
            return None
        chunk = chunk.replace(",", ".")
    values = _loaded_by_pandas(chunk, delimiter) if large else None
    if values is None:
        values = _loaded(chunk, delimiter, float)
    if values is None and delimiter != " ":
        values = _loaded(_filled(chunk, delimiter), delimiter, float)
    if values is None or values.shape[1] < width or not np.isnan(values[:, width:]).all():
        return None
    return values[:, :width]


def _on_every_core(job: Callable[[str], T], pieces: Iterable[str]) -> Iterator[T]:
    """As `map`, with few pieces in memory at once. pandas parses without Python's lock."""
    from concurrent.futures import Future, ThreadPoolExecutor

    threads, waiting = min(_MOST_THREADS, os.cpu_count() or 1), deque[Future[T]]()
    with ThreadPoolExecutor(threads) as pool:
        for piece in pieces:
            waiting.append(pool.submit(job, piece))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (each.result() for each in waiting)


def all_numbers(
    text: str, span: tuple[int, int], delimiter: str, mark: str, rows: int, width: int
) -> FloatArray | None:
    """(rows, width) of the usual table, in which that span holds nothing but numbers."""
    large = rows * width >= _CELLS_FOR_PANDAS and width <= _WIDEST_FOR_PANDAS
    pieces = chunks(text, *span, large=large)
    parse = partial(_plain_numbers, delimiter=delimiter, mark=mark, width=width, large=large)
    columns, filled = np.empty((width, rows)), 0
    for values in _on_every_core(parse, pieces) if large else map(parse, pieces):
        if values is None:
            return None
        columns[:, filled : filled + len(values)] = values.T
        filled += len(values)
    return columns.T if filled == rows else None


def _cell(cell: str, mark: str) -> float | None:
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    elif cell.lower().lstrip("+-") in ("inf", "infinity"):
        return np.nan
    if cell.lower() in ("true", "false"):
        return float(cell.lower() == "true")
    return np.nan if is_missing(cell) else parse_number(cell, mark)


class Body:
    """Gathers a table's rows. The `textual` columns are kept as text."""

    def __init__(
        self, name: str, headings: Sequence[str], mark: str, textual: Collection[int], last: int
    ) -> None:
        self._name, self._headings, self._mark, self._last_line = name, headings, mark, last
        self._blocks: list[FloatArray] = []
        self.words: dict[int, list[str]] = {i: [] for i in sorted(textual) if i < len(headings)}
        self.lines = array("q")
        self.warnings: list[Notice] = []

    def add_plain(self, chunk: str, delimiter: str, first_line: int) -> bool:
        """Add these lines, if they are regular enough for NumPy."""
        if self._mark == "," or "# " in chunk:
            return False
        width = len(self._headings)
        kinds = np.dtype([(f"{i}", object if i in self.words else float) for i in range(width)])
        rows = _loaded(chunk, delimiter, kinds)
        if rows is None or first_line + len(rows) > self._last_line - 5:  # there may be a summary
            return False
        values = np.full((len(rows), width), np.nan)
        for i in range(width):
            if i in self.words:
                self.words[i] += map(str.strip, rows[f"{i}"].tolist())
            else:
                values[:, i] = rows[f"{i}"]
        self._blocks.append(values)
        self.lines.frombytes(np.arange(first_line, first_line + len(rows), dtype="q").tobytes())
        return True

    def add(self, every: Iterable[Row]) -> None:
        rows = (row for row in every if row.cells and not row.cells[0].startswith("# "))
        while some := list(islice(rows, _CHUNK_ROWS)):
            if some[-1].line >= self._last_line - 5 and is_summary(some[-1].cells):
                text = f"{self._name}, line {some.pop().line} is a summary and was left out."
                self.warnings.append(Notice("summary_row", text))
            values = np.full((len(some), len(self._headings)), np.nan)
            for target, row in zip(values, some, strict=True):
                self._parse(row, target)
            self._blocks.append(values)
            self.lines.extend(row.line for row in some)

    def _parse(self, row: Row, target: FloatArray) -> None:
        if len(row.cells) > len(target):
            raise InputError(
                f"{self._name}, line {row.line} has {len(row.cells)} cells where the table has "
                f"{len(target)} columns. Correct that line."
            )
        for i, column in self.words.items():
            column.append(row.cells[i] if i < len(row.cells) else "")
        for i, cell in enumerate(row.cells):
            if cell and i not in self.words:
                value = _cell(cell, self._mark)
                if value is None:
                    raise InputError(
                        f"{self._name}, line {row.line}: {cell[:40]!r} in "
                        f"{self._headings[i] or f'column {i + 1}'} is not a number like those "
                        "around it. Correct it, or leave the cell empty."
                    )
                target[i] = value

    def finish(self) -> FloatArray:
        """(rows, columns). A column that proves to hold only numbers leaves `words`."""
        if not self.lines:
            raise InputError(
                f"{self._name} holds no rows of numbers. Check that it is a recording."
            )
        values = np.concatenate(self._blocks)
        for i, column in list(self.words.items()):
            parsed = {cell: _cell(cell, self._mark) for cell in set(column)}
            if None not in parsed.values():
                values[:, i] = [parsed[cell] for cell in column]
                del self.words[i]
        return values
