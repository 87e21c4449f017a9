"""Curves and points in a box of cells, at the resolution that the glyphs allow."""

from dataclasses import dataclass

import numpy as np

from otolab.storage.arrays import BoolArray, FloatArray, IntArray
from otolab.tui.plots.glyphs import AXIS, Glyphs
from otolab.tui.plots.grid import Grid

_BITS = {  # each dot's bit in its cell
    Glyphs.BRAILLE: np.array([[1, 8], [2, 16], [4, 32], [64, 128]]),
    Glyphs.BLOCKS: np.array([[1], [2]]),
    Glyphs.ASCII: np.array([[1], [2], [4]]),
}
_CHARACTERS = {
    Glyphs.BRAILLE: "".join(chr(0x2800 + bits) for bits in range(256)),
    Glyphs.BLOCKS: " ▀▄█",
    Glyphs.ASCII: " '-'_:,|",
}


@dataclass(frozen=True)
class Pen:
    """How a curve differs from its neighbours, in colour and without."""

    style: str
    dashes: str = "1"  # in braille: the dots that are drawn, over and over
    letter: str = ""  # in blocks and ASCII: the character of every cell, in place of the curve's
    symbol: str = "●"

    def sample(self, glyphs: Glyphs) -> str:
        """Three cells of it, for a legend."""
        if glyphs is not Glyphs.BRAILLE:
            return 3 * (self.letter or ("▄" if glyphs is Glyphs.BLOCKS else "-"))
        on = [dot == "1" for dot in self.dashes * 6]
        return "".join(chr(0x2800 + 4 * on[i] + 32 * on[i + 1]) for i in (0, 2, 4))


@dataclass(frozen=True)
class Canvas:
    """Positions on it are in cells from its top left corner: 0.5 is the first cell's middle."""

    grid: Grid
    top: int
    left: int
    rows: int
    columns: int

    def curve(
        self, x: FloatArray, y: FloatArray, pen: Pen, greyed: frozenset[int] = frozenset()
    ) -> None:
        """A line through the points, broken at each NaN. `greyed` columns are drawn faint."""
        down, across = _BITS[self.grid.look.glyphs].shape
        x, y = np.floor(x * across), np.floor(y * down)
        columns, rows = _joined(*_thinned(x, y), self.columns * across, self.rows * down)
        # However short a gap is, it takes a whole column of dots.
        keep = ~np.isin(columns, x[np.isnan(y)]) if np.all(np.diff(x) >= 0) else columns == columns
        if self.grid.look.glyphs is Glyphs.BRAILLE:
            dashes = np.array([dot == "1" for dot in pen.dashes])
            keep &= dashes[np.arange(len(keep)) % len(dashes)]
        self._ink(columns[keep], rows[keep], pen, greyed)

    def dots(self, x: FloatArray, y: FloatArray, pen: Pen) -> None:
        """The smallest marks that there are, one at each point."""
        down, across = _BITS[self.grid.look.glyphs].shape
        inside = self.holds(x, y)
        self._ink((x[inside] * across).astype(int), (y[inside] * down).astype(int), pen)

    def symbols(self, x: FloatArray, y: FloatArray, pen: Pen) -> None:
        inside = self.holds(x, y)
        for row, column in set(zip(y[inside].astype(int), x[inside].astype(int), strict=True)):
            cell = (self.top + int(row), self.left + int(column))
            self.grid.write(*cell, pen.symbol, pen.style)
            self.grid.inked.add(cell)

    def holds(self, x: FloatArray, y: FloatArray) -> BoolArray:
        return (x >= 0) & (x < self.columns) & (y >= 0) & (y < self.rows)

    def _ink(
        self, columns: IntArray, rows: IntArray, pen: Pen, greyed: frozenset[int] = frozenset()
    ) -> None:
        """A cell has one colour, so the last curve through it has it alone and stays crisp."""
        glyphs = self.grid.look.glyphs
        down, across = _BITS[glyphs].shape
        inside = (columns >= 0) & (columns < self.columns * across)
        inside &= (rows >= 0) & (rows < self.rows * down)
        columns, rows = columns[inside], rows[inside]
        cells = np.zeros((self.rows, self.columns), int)
        bits = _BITS[glyphs][rows % down, columns % across]
        np.bitwise_or.at(cells, (rows // down, columns // across), bits)
        letter = "" if glyphs is Glyphs.BRAILLE else self.grid.shortened(pen.letter, 1)
        for row, column in np.argwhere(cells).tolist():
            character = letter or _CHARACTERS[glyphs][cells[row, column]]
            cell = (self.top + row, self.left + column)
            self.grid.put(*cell, character, AXIS if column in greyed else pen.style)
            if pen.style != AXIS:
                self.grid.inked.add(cell)


def _thinned(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of the points that follow each other in one column: the first, extremes and last."""
    if len(x) < 2000:
        return x, y
    missing = np.isnan(y)
    starts = np.flatnonzero(np.r_[True, (x[1:] != x[:-1]) | (missing[1:] != missing[:-1])])
    ends = np.r_[starts[1:], len(x)] - 1
    kept = [y[starts], np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts), y[ends]]
    return np.repeat(x[starts], 4), np.column_stack(kept).ravel()


def _joined(x: FloatArray, y: FloatArray, width: int, height: int) -> tuple[IntArray, IntArray]:
    """The columns and rows of the dots along a line through the points, in order."""
    known = np.isfinite(x) & np.isfinite(y)
    points = np.column_stack([np.clip(x, -8 * width, 9 * width), np.clip(y, -height, 2 * height)])
    joins = known & np.r_[known[1:], False][: len(known)]
    moves = np.where(joins[:, None], np.roll(points, -1, axis=0) - points, 0)
    counts = np.where(joins, np.abs(moves).max(axis=1), known).astype(int)
    owner = np.repeat(np.arange(len(x)), counts)
    share = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) / counts[owner]
    dots = np.rint(points[owner] + moves[owner] * share[:, None]).astype(int)
    return dots[:, 0], dots[:, 1]
