"""Formatting of numbers, and escaping of users' text for terminals, plots and reports."""

import re

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # A row that starts with one of these would be read as an option of the last line break.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def printable(text: str) -> str:
    """Spell out control characters, so that a terminal shows them and does not obey them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def for_plot(text: str, most: int = 36) -> str:
    """Escape dollar signs, which Matplotlib reads as mathematics, and shorten long text."""
    text = printable(text)
    if len(text) > most:
        # The end of a path or a name is what tells it from others.
        text = f"{text[:8]}…{text[9 - most :]}"
    return text.replace("$", r"\$")


def for_markdown(text: str) -> str:
    """Escape what Markdown would read as markup or as a cell border."""
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))


def for_latex(text: str) -> str:
    """Escape LaTeX's special characters."""
    return "".join(_LATEX.get(char, char) for char in printable(text))


def for_csv(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as ``1 type`` or ``4 types``."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def number(value: float | None, digits: int, sign: str = "") -> str:
    """Format a number for a table, and None as a dash. ``sign="+"`` always shows the sign."""
    return "-" if value is None else f"{value:{sign}z,.{digits}f}"


def share(value: float | None) -> str:
    """Format a fraction in percent, which reads 0% only if it is exactly 0."""
    if not value:
        return "-" if value is None else "0%"
    return "<0.01%" if value < 1e-4 else f"{value:.{2 if value < 0.01 else 1}%}"


def with_interval(
    value: float | None, half_width: float | None, digits: int, sign: str = ""
) -> str:
    """Format a number with its half-width after ±, unless that is 0 or None."""
    return number(value, digits, sign) + (f" ± {half_width:.{digits}f}" if half_width else "")
