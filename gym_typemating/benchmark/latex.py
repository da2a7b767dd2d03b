"""A report's tables as a LaTeX fragment that needs no package, and fits an article's page."""

import re
from collections.abc import Iterator, Sequence

from gym_typemating.benchmark.tables import Table
from gym_typemating.utils.text import for_latex

_PREFACE = r"""% A fragment, not a whole document. Put \input{report} between your \begin{document}
% and \end{document}. It needs no package.
"""
# Floats do not break across pages.
_REPLICATIONS = 36
# In points, at \footnotesize in the article class. Further columns get a table of their own.
_PAGE, _GAP, _MOST = 345, 7, 110
_WIDTHS = ((" .,:;()[]fijlrt-", 3.2), ("%±+<mwABCDGHKMNOPQRUVWXY@&#", 7.1))
_USUAL = 4.4


def _width(text: str) -> float:
    return sum(next((size for chars, size in _WIDTHS if c in chars), _USUAL) for c in text)


def _figure(text: str, room: float) -> str:
    signed = re.sub(r"(?<![\w.])-(?=\d)", "$-$", _name(text, room))
    return "--" if text == "-" else signed.replace("±", r"$\pm$").replace(r"\textless{}", "$<$")


def _sizes(table: Table) -> list[float]:
    """Each column's width. A heading may be broken between its words."""
    sizes = [
        max(map(_width, [*title.split(), *cells, "00"]))
        for title, *cells in zip(table.header, *table.rows, strict=True)
    ]
    return [min(size, _MOST) for size in sizes]


def _blocks(table: Table, sizes: list[float]) -> Iterator[list[int]]:
    """Columns that fit side by side. Each block repeats those that name the rows."""
    block = list(range(table.labels))
    names = [column for column in block if table.header[column] != "knows"]
    for column in range(table.labels, len(sizes)):
        if (
            block[-1] >= table.labels
            and sum(sizes[each] + _GAP for each in block) + sizes[column] > _PAGE
        ):
            yield block
            block = names.copy()
        block.append(column)
    yield block


def _name(text: str, room: float) -> str:
    """A long name gets places where it may be broken."""
    if _width(text) <= room:
        return for_latex(text)
    words = (
        r"\allowbreak{}".join(map(for_latex, word)) if _width(word) > room else for_latex(word)
        for word in text.split(" ")
    )
    return rf"\parbox[t]{{{room:.0f}pt}}{{\raggedright {' '.join(words)}\strut}}"


def _floats(table: Table) -> Iterator[str]:
    sizes = _sizes(table)
    if table.prose:
        sizes[-1] = max(_PAGE - sum(size + _GAP for size in sizes[:-1]) - _GAP, 60)
    cells = (pair for row in table.rows for pair in zip(row, sizes, strict=True))
    tall = max([1, *(-(-_width(cell) // size) for cell, size in cells)])
    count = max(_REPLICATIONS // int(tall), 1)
    caption = for_latex(table.caption)
    for block in _blocks(table, sizes):
        sides = ["l" if column < table.labels else "r" for column in block]
        titles = []
        for column, side in zip(block, sides, strict=True):
            lines = _broken(table.header[column], sizes[column])
            stacked = r"\\".join(_name(line, _MOST) for line in lines)
            wrapped = rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
            titles.append(wrapped if len(lines) > 1 else stacked)
        rows = [
            " & ".join((_name if i < table.labels else _figure)(row[i], sizes[i]) for i in block)
            for row in table.rows
        ]
        for start in range(0, len(rows), count):
            yield (
                f"\\begin{{table}}[htbp]\n\\caption{{{caption}}}\n\\smallskip\\centering\\footnotesize"
                f"\\setlength{{\\tabcolsep}}{{{_GAP / 2}pt}}\n"
                f"\\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}\n\\hline\n"
                f"{' & '.join(titles)} \\\\\n\\hline\n"
                + "".join(f"{row} \\\\\n" for row in rows[start : start + count])
                + "\\hline\n\\end{tabular}\n\\end{table}\n"
            )
            caption = "Continued."


def _broken(title: str, room: float) -> list[str]:
    lines: list[str] = []
    for word in title.split():
        if lines and _width(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def latex(tables: Sequence[Table]) -> str:
    """The text of ``report.tex``."""
    return "\n".join([_PREFACE, *(text for table in tables for text in _floats(table))])
