"""Tables for a terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType
from rich.text import Text

from gym_typemating.utils.text import printable


@dataclass(frozen=True)
class Table:
    """A table of plain text, which Rich draws. The first ``labels`` columns hold names.

    No cell is read as markup. On a narrow terminal Rich would break numbers across lines, so the
    columns that do not fit go to a further table, which repeats the first column.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def __rich_console__(
        self, console: Console, options: ConsoleOptions
    ) -> Iterator[RenderableType]:
        header, *rows = ([printable(cell) for cell in row] for row in (self.header, *self.rows))
        widths = [max(1, *map(cell_len, column)) for column in zip(header, *rows, strict=True)]
        if sum(widths) + len(widths) - 1 > options.max_width:
            widths = [min(width, max(options.max_width // 2 - 1, 1)) for width in widths]
        gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= options.max_width else 1
        for number, columns in enumerate(_column_groups(widths, gap, options.max_width)):
            table = rich.table.Table(
                box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0)
            )
            for column in columns:
                table.add_column(
                    Text(header[column]),
                    justify="left" if column < self.labels else "right",
                    overflow="fold",
                    max_width=widths[column],
                )
            for row in rows:
                table.add_row(*(Text(row[column]) for column in columns))
            if number > 0:
                yield ""
            yield table


def _column_groups(widths: Sequence[int], gap: int, max_width: int) -> list[list[int]]:
    """Split the columns into groups that fit ``max_width``, each led by the first column."""
    groups = [[0]]
    for column in range(1, len(widths)):
        if sum(widths[each] + gap for each in groups[-1]) + widths[column] > max_width:
            groups.append([0])
        groups[-1].append(column)
    return groups
