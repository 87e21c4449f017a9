"""The block of numbers in a text file or a workbook, with the headings above it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from otolab.storage.arrays import FloatArray
from otolab.storage.errors import InputError, Notice
from otolab.storage.formats.cells import Body, all_numbers, chunks
from otolab.storage.tables.grid import Row, find_delimiter, split_rows
from otolab.storage.tables.numbers import (
    is_missing,
    is_number,
    proven_mark,
    usual_mark,
)
from otolab.storage.tables.table import is_summary, is_units_row
from otolab.storage.tables.workbook import is_workbook, read_sheets
from otolab.storage.text import MEGABYTE, decode, read_bytes

TABLE_LIMIT_BYTES = 500 * MEGABYTE
_LINE_LIMIT = 20_000_000
_HEAD_ROWS = 400
_HEAD_CELLS = 100_000


@dataclass(frozen=True)
class Matrix:
    """`values` is (rows, columns), NaN where a cell is empty or its column holds words."""

    headings: list[str]  # "" where there is none
    values: FloatArray
    lines: Sequence[int]
    words: dict[int, list[str]] = field(default_factory=dict)  # columns of text, by index
    preamble: str = ""  # whatever stands above the headings
    mark: str = "."
    warnings: tuple[Notice, ...] = ()
    conditions: tuple[str, ...] = ()  # of each sweep, once sweeps are columns


def _head(rows: Iterable[Row]) -> list[Row]:
    head: list[Row] = []
    cells = 0
    for row in rows:
        head += [row] if row.cells else []
        cells += len(row.cells)
        if len(head) == _HEAD_ROWS or (cells > _HEAD_CELLS and len(head) > 20):
            break
    return head


def _first_data_row(name: str, head: list[Row]) -> tuple[int, set[int]]:
    """Where the numbers start, and which columns hold words."""
    body = [row for row in head[len(head) // 2 :] if not is_summary(row.cells)]
    numbers, words = Counter[int](), Counter[int]()
    for row in body:
        for i, cell in enumerate(row.cells):
            (numbers if is_number(cell) else words)[i] += not is_missing(cell)
    dense = [i for i, n in numbers.items() if n > len(body) / 2]
    if not dense:
        raise InputError(f"{name} holds no columns of numbers. Check that it is a recording.")
    textual = {i for i, n in words.items() if n > numbers[i]}

    def is_data(row: Row) -> bool:
        cells = [row.cells[i] for i in dense if i < len(row.cells) and row.cells[i]]
        numeric = sum(map(is_number, cells))
        blank = sum(map(is_missing, cells))
        whole = numeric + blank == len(cells) and 2 * len(cells) >= len(dense)
        return whole and not is_units_row(row.cells)

    data = [is_data(row) for row in head]
    start = data.index(True) if any(data) else len(head) // 2
    # A lone number among the title lines, such as a count of samples, is not the start.
    while start + 2 < len(head) and not data[start + 1] and _is_heading(head[start + 1]):
        start = next((i for i in range(start + 2, len(head)) if data[i]), start + 2)
    # A first row with a word in it is a faulty row of data if a row of headings stands above it.
    if start > 1 and any(map(is_number, head[start - 1].cells)):
        above, faulty = head[start - 2], head[start - 1]
        as_wide = len(above.cells) >= len(faulty.cells) == len(head[start].cells)
        if as_wide and _is_heading(above) and all(above.cells) and above.cells[0][-1] not in ":=":
            start -= 1
    return start, textual


def _is_heading(row: Row) -> bool:
    return not any(is_number(cell) for cell in row.cells) and not all(map(is_missing, row.cells))


def _headings(above: list[Row], width: int, delimiter: str | None) -> tuple[list[str], str]:
    units: Sequence[str] = ()
    stated = {row.cells[0]: row for row in above}
    if titles := stated.get("ChannelTitle="):  # LabChart gives each setting a line
        units = ["", *stated["UnitName="].cells[1:]] if "UnitName=" in stated else ()
        names = ["time (s)", *titles.cells[1:]]
        above = [Row(titles.line, names + ["comments"] * (width > len(names)))]
    elif len(above) > 1 and is_units_row(above[-1].cells) and len(above[-2].cells) >= width - 1:
        units = above.pop().cells
    cells = list(above[-1].cells) if above else []
    if cells:
        cells[0] = cells[0].lstrip("#% ")
        cells = cells[1:] if delimiter == " " and not cells[0] else cells
    if delimiter == " ":  # "time (ms)" was split at its space
        cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(cells))
    fits = len(cells) == width if delimiter == " " else 2 * sum(map(bool, cells)) >= width
    if not fits or (len(cells) == 1 and width > 1) or (cells and cells[0].endswith(":")):
        cells = []
    preamble = "\n".join(" ".join(row.cells) for row in (above[:-1] if cells else above))
    for i, unit in enumerate(units[: len(cells)]):
        cells[i] += f" ({unit.strip('()[]')})" if unit.strip("-()[]") else ""
    return [" ".join(cell.split()) for cell in cells], preamble


def _top_lines(text: str) -> list[str]:
    """Enough of the first lines to find the delimiter and the headings in."""
    lines, filled = [], 0
    for chunk in chunks(text, 0, len(text)):
        lines += (some := chunk.split("\n"))
        filled += sum(bool(line.strip(" \t,;|")) for line in some)
        if filled > 2 * _HEAD_ROWS or len(lines) > 100_000:
            break
    return lines or [""]


def _end_of_rows(text: str, delimiter: str | None) -> int:
    """Where the last line ends that has anything in it."""
    filled = len(text)
    while filled and not (
        tail := text[max(0, filled - 10_000) : filled].rstrip(f" \t\n{delimiter or ''}")
    ):
        filled = max(0, filled - 10_000)
    end = text.find("\n", max(0, filled - 10_000) + len(tail)) if filled else 0
    return len(text) if end < 0 else end


def read_matrix(path: Path, may_hold_words: Callable[[int, str], bool]) -> Matrix:
    """`may_hold_words(index, heading)` picks columns, such as markers, to be kept as text."""
    name, data = str(path), read_bytes(path, TABLE_LIMIT_BYTES)
    lines: list[str] = []
    sheet: list[Row] = []
    text, delimiter = "", None
    warnings = []
    if is_workbook(data):
        sheets = read_sheets(data, name)
        title = max(sheets, key=lambda x: sum(len(row.cells) for row in sheets[x]), default="")
        sheet = sheets.pop(title, [])
        if sheets:
            said = f"{name}: read the sheet {title}, and not {', '.join(sheets)}."
            warnings.append(Notice("other_sheets", said))
    else:
        text = decode(data, name, exact=False)
        if (line_ends := text.count("\n")) > _LINE_LIMIT:
            raise InputError(f"{name} has over {_LINE_LIMIT:,} lines. Split it, or save it as EDF.")
        lines = _top_lines(text)
        delimiter = find_delimiter(lines)
    del data

    head = _head(split_rows(lines, delimiter, name) if delimiter else sheet)
    start, textual = _first_data_row(name, head)
    width = max(len(row.cells) for row in head[start:])
    headings, preamble = _headings(head[:start], width, delimiter)
    if headings and delimiter and len(headings) < width:
        long = next(row for row in head[start:] if len(row.cells) > len(headings))
        raise InputError(
            f"{name}, line {long.line} has {len(long.cells)} cells under {len(headings)} headings. "
            "Give every column a heading; with decimal commas, separate columns by semicolons."
        )
    headings += [""] * (width - len(headings))
    cells = [cell for row in head[start:] for cell in row.cells]
    mark = proven_mark(cells) or usual_mark(cells, delimiter)
    if mark is None:
        raise InputError(
            f"{name}: the comma in {next(x for x in cells if ',' in x)} could mark thousands or "
            "decimals. Save the numbers with a decimal point and no thousands separator."
        )

    first, width = head[start].line, len(headings)
    begin = sum(len(line) + 1 for line in lines[: first - 1])
    end = _end_of_rows(text, delimiter)
    last = sheet[-1].line if sheet else line_ends - text.count("\n", end) + 1
    count = len(sheet) or last - first + 1
    if count * width > 20 * path.stat().st_size + 1_000_000:
        raise InputError(
            f"{name} has {width:,} columns, but nearly all rows are shorter. Delete any stray "
            "cell to the right of the table."
        )
    if delimiter and not textual and count > 0:
        values = all_numbers(text, (begin, end), delimiter, mark, count, width)
        if values is not None:
            return Matrix(headings, values, range(first, last + 1), {}, preamble, mark)

    textual |= {i for i, heading in enumerate(headings) if may_hold_words(i, heading)}
    body = Body(name, headings, mark, textual, last)
    if delimiter is None:
        body.add(row for row in sheet if row.line >= first)
    else:
        for chunk in chunks(text, begin, end):
            if chunk.strip(f" \t\n{delimiter}") and not body.add_plain(chunk, delimiter, first):
                body.add(split_rows(chunk.split("\n"), delimiter, name, first))
            first += chunk.count("\n") + 1
    values = body.finish()
    return Matrix(
        headings, values, body.lines, body.words, preamble, mark, (*warnings, *body.warnings)
    )
