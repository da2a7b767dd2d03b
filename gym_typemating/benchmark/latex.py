"""A report's tables as a LaTeX fragment that needs no package, and fits an article's page."""

import math
import re
from collections.abc import Iterator, Sequence

from gym_typemating.benchmark.tables import Table
from gym_typemating.utils.text import for_latex

_PREFACE = r"""% A fragment, not a whole document. Put \input{report} between your \begin{document}
% and \end{document}. It needs no package.
"""
# Floats do not break across pages.
_LINES_PER_FLOAT = 36
# In points, at \footnotesize in the article class. Further columns get a table of their own.
_PAGE_WIDTH, _COLUMN_GAP, _MAX_COLUMN_WIDTH = 345, 7, 110
# Approximate widths of narrow, wide and other characters.
_CHARACTER_WIDTHS = ((" .,:;()[]fijlrt-", 3.2), ("%±+<mwABCDGHKMNOPQRUVWXY@&#", 7.1))
_DEFAULT_WIDTH = 4.4


def _width(text: str) -> float:
    return sum(
        next((size for chars, size in _CHARACTER_WIDTHS if c in chars), _DEFAULT_WIDTH)
        for c in text
    )


def _number_cell(text: str, room: float) -> str:
    signed = re.sub(r"(?<![\w.])-(?=\d)", "$-$", _text_cell(text, room))
    return "--" if text == "-" else signed.replace("±", r"$\pm$").replace(r"\textless{}", "$<$")


def _column_widths(table: Table) -> list[float]:
    """Return each column's width in points. A heading may be broken between its words."""
    sizes = [
        max(map(_width, [*title.split(), *cells, "00"]))
        for title, *cells in zip(table.header, *table.rows, strict=True)
    ]
    return [min(size, _MAX_COLUMN_WIDTH) for size in sizes]


def _blocks(table: Table, sizes: list[float]) -> Iterator[list[int]]:
    """Yield groups of columns that fit the page. Each repeats the columns that name the rows."""
    block = list(range(table.labels))
    names = [column for column in block if table.header[column] != "knows"]
    for column in range(table.labels, len(sizes)):
        if (
            block[-1] >= table.labels
            and sum(sizes[each] + _COLUMN_GAP for each in block) + sizes[column] > _PAGE_WIDTH
        ):
            yield block
            block = names.copy()
        block.append(column)
    yield block


def _text_cell(text: str, room: float) -> str:
    """Escape text, and let it break across lines if it is wider than ``room``."""
    if _width(text) <= room:
        return for_latex(text)
    words = (
        r"\allowbreak{}".join(map(for_latex, word)) if _width(word) > room else for_latex(word)
        for word in text.split(" ")
    )
    return rf"\parbox[t]{{{room:.0f}pt}}{{\raggedright {' '.join(words)}\strut}}"


def _floats(table: Table) -> Iterator[str]:
    """Yield as many LaTeX floats as the table needs to fit the page in width and height."""
    sizes = _column_widths(table)
    if table.prose:
        sizes[-1] = max(
            _PAGE_WIDTH - sum(size + _COLUMN_GAP for size in sizes[:-1]) - _COLUMN_GAP, 60
        )
    cells = (pair for row in table.rows for pair in zip(row, sizes, strict=True))
    lines_per_row = max([1, *(math.ceil(_width(cell) / size) for cell, size in cells)])
    count = max(_LINES_PER_FLOAT // lines_per_row, 1)
    caption = for_latex(table.caption)
    for block in _blocks(table, sizes):
        sides = ["l" if column < table.labels else "r" for column in block]
        titles = []
        for column, side in zip(block, sides, strict=True):
            lines = _wrap(table.header[column], sizes[column])
            stacked = r"\\".join(_text_cell(line, _MAX_COLUMN_WIDTH) for line in lines)
            wrapped = rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
            titles.append(wrapped if len(lines) > 1 else stacked)
        rows = [
            " & ".join(
                (_text_cell if i < table.labels else _number_cell)(row[i], sizes[i]) for i in block
            )
            for row in table.rows
        ]
        for start in range(0, len(rows), count):
            yield (
                f"\\begin{{table}}[htbp]\n\\caption{{{caption}}}\n"
                "\\smallskip\\centering\\footnotesize"
                f"\\setlength{{\\tabcolsep}}{{{_COLUMN_GAP / 2}pt}}\n"
                f"\\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}\n\\hline\n"
                f"{' & '.join(titles)} \\\\\n\\hline\n"
                + "".join(f"{row} \\\\\n" for row in rows[start : start + count])
                + "\\hline\n\\end{tabular}\n\\end{table}\n"
            )
            caption = "Continued."


def _wrap(title: str, room: float) -> list[str]:
    lines: list[str] = []
    for word in title.split():
        if lines and _width(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def latex(tables: Sequence[Table]) -> str:
    """Return the text of ``report.tex``."""
    return "\n".join([_PREFACE, *(text for table in tables for text in _floats(table))])
