"""Tables for a terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len, chop_cells
from rich.console import Console, ConsoleOptions
from rich.text import Text

from gym_typemating.utils.text import printable


@dataclass(frozen=True)
class Table:
    """The first ``labels`` columns hold names. No cell is read as markup, and no figure is split.

    Columns that do not fit follow in a block of their own, beside the first column again.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def lines(self, width: int, rule: str = "─") -> Iterator[str]:
        """The table in at most ``width`` columns."""
        cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        sizes = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        if sum(sizes) + len(sizes) - 1 > width:
            sizes = [min(size, max(width // 2 - 1, 1)) for size in sizes]
        gap = 2 if sum(sizes) + 2 * (len(sizes) - 1) <= width else 1
        blocks = [[0]]
        for column in range(1, len(sizes)):
            if sum(sizes[each] + gap for each in blocks[-1]) + sizes[column] > width:
                blocks.append([0])
            blocks[-1].append(column)
        for number, block in enumerate(blocks):
            yield from [""] * (number > 0)
            for row in cells:
                pieces = {each: chop_cells(row[each], sizes[each] or 1) for each in block}
                for line in range(max(1, *map(len, pieces.values()))):
                    texts = {each: "".join(pieces[each][line : line + 1]) for each in block}
                    padded = (self._pad(texts[each], each, sizes[each]) for each in block)
                    yield (" " * gap).join(padded).rstrip()
                if row is cells[0]:
                    yield rule * (sum(sizes[each] + gap for each in block) - gap)

    def _pad(self, text: str, column: int, size: int) -> str:
        space = " " * (size - cell_len(text))
        return text + space if column < self.labels else space + text

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        for line in self.lines(options.max_width, "-" if options.ascii_only else "─"):
            yield Text(line, no_wrap=True)
