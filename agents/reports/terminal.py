"""Comparison tables for a terminal."""

import io
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from .._text import printable
from ..evaluation.scores import Scores
from . import tables
from .notes import notes

# A figure that wraps or loses its last digits is worse than a long line.
_WIDTH = 400
_NOTE_WIDTH = 100


def as_text(results: Scores, differences: bool = False) -> str:
    parts = []
    for comparison in results.comparisons:
        parts += [comparison.title, render(tables.scores(comparison))]
        if differences:
            parts.append(render(tables.differences(comparison)))
        parts += [*(textwrap.fill(note, _NOTE_WIDTH) for note in notes(comparison)), ""]
    return printable("\n".join(parts))


def render(table: tables.Table) -> str:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(table.header):
        grid.add_column(Text(printable(name)), justify="right" if index else "left")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    buffer = io.StringIO()
    Console(file=buffer, width=_WIDTH, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
