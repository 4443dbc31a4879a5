"""Comparison tables for a terminal."""

import io
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .._text import printable
from ..evaluation.scores import Scores
from . import tables
from .notes import notes

# A figure that wraps or loses its last digits is worse than a long line.
_WIDTH = 400
_PAGE_WIDTH, _GAP = 100, 2


def as_text(results: Scores, differences: bool = False) -> str:
    parts = []
    for comparison in results.comparisons:
        parts += [textwrap.fill(comparison.title, _PAGE_WIDTH), render(tables.scores(comparison))]
        if differences:
            parts += ["", render(tables.differences(comparison))]
        parts += [*(textwrap.fill(note, _PAGE_WIDTH) for note in notes(comparison)), ""]
    if len(results.comparisons) > 1:
        for title, sheet in tables.summary(results.comparisons).items():
            parts += [title, render(sheet), ""]
    return printable("\n".join(parts))


def render(table: tables.Sheet) -> str:
    """A table too wide for the page goes on below, with its first column again."""
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) + _GAP for column in zip(*rows, strict=True)]
    parts: list[list[int]] = [[0]]
    for index in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(widths[each] for each in (*parts[-1], index)) - _GAP > _PAGE_WIDTH:
            parts.append([0])
        parts[-1].append(index)
    pieces = ([[row[index] for index in part] for row in rows] for part in parts)
    return "\n\n".join(_grid(tables.Sheet(header, body)) for header, *body in pieces)


def _grid(table: tables.Sheet) -> str:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(table.header):
        grid.add_column(Text(name), justify="right" if index else "left")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    buffer = io.StringIO()
    Console(file=buffer, width=_WIDTH, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
