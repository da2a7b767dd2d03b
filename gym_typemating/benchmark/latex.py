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
_WIDTHS = dict.fromkeys(" .,:;()[]fijlrt-", 3.2) | dict.fromkeys("%±+<mwABCDGHKMNOPQRUVWXY@&#", 7.1)
_DEFAULT_WIDTH = 4.4


def _width(text: str) -> float:
    return sum(_WIDTHS.get(char, _DEFAULT_WIDTH) for char in text)


def _number_cell(text: str, room: float) -> str:
    signed = re.sub(r"(?<![\w.])-(?=\d)", "$-$", _text_cell(text, room))
    return "--" if text == "-" else signed.replace("±", r"$\pm$").replace(r"\textless{}", "$<$")


def _column_widths(table: Table) -> list[float]:
    """Return each column's width in points. A heading may be broken between its words."""
    columns = zip(table.header, *table.rows, strict=True)
    texts = ([*title.split(), *cells, "00"] for title, *cells in columns)
    sizes = [min(max(map(_width, column)), _MAX_COLUMN_WIDTH) for column in texts]
    if table.prose:
        sizes[-1] = max(_PAGE_WIDTH - sum(sizes[:-1]) - _COLUMN_GAP * len(sizes), 60)
    return sizes


def _blocks(table: Table, sizes: list[float]) -> Iterator[list[int]]:
    """Yield groups of columns that fit the page. Each repeats the columns that name the rows."""
    block = list(range(table.labels))
    names = [column for column in block if table.header[column] != "knows"]
    for column in range(table.labels, len(sizes)):
        width = sum(sizes[each] + _COLUMN_GAP for each in block) + sizes[column]
        if block[-1] >= table.labels and width > _PAGE_WIDTH:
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


def _heading(title: str, side: str, room: float) -> str:
    """Return a column's heading, stacked in lines that fit ``room``."""
    lines: list[str] = []
    for word in title.split():
        if lines and _width(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    stacked = r"\\".join(_text_cell(line, _MAX_COLUMN_WIDTH) for line in lines)
    wrapped = rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
    return wrapped if len(lines) > 1 else stacked


def _floats(table: Table) -> Iterator[str]:
    """Yield as many LaTeX floats as the table needs to fit the page in width and height."""
    sizes, caption = _column_widths(table), for_latex(table.caption)
    cells = (pair for row in table.rows for pair in zip(row, sizes, strict=True))
    lines_per_row = max([1, *(math.ceil(_width(cell) / size) for cell, size in cells)])
    count = max(_LINES_PER_FLOAT // lines_per_row, 1)
    for block in _blocks(table, sizes):
        sides = {column: "l" if column < table.labels else "r" for column in block}
        titles = [_heading(table.header[i], sides[i], sizes[i]) for i in block]
        escape = {"l": _text_cell, "r": _number_cell}
        rows = [" & ".join(escape[sides[i]](row[i], sizes[i]) for i in block) for row in table.rows]
        for start in range(0, len(rows), count):
            yield (
                f"\\begin{{table}}[htbp]\n\\caption{{{caption}}}\n"
                "\\smallskip\\centering\\footnotesize"
                f"\\setlength{{\\tabcolsep}}{{{_COLUMN_GAP / 2}pt}}\n"
                f"\\begin{{tabular}}{{@{{}}{''.join(sides.values())}@{{}}}}\n\\hline\n"
                f"{' & '.join(titles)} \\\\\n\\hline\n"
                + "".join(f"{row} \\\\\n" for row in rows[start : start + count])
                + "\\hline\n\\end{tabular}\n\\end{table}\n"
            )
            caption = "Continued."


def latex(tables: Sequence[Table]) -> str:
    """Return the text of ``report.tex``."""
    return "\n".join([_PREFACE, *(text for table in tables for text in _floats(table))])
