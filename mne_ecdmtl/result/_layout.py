"""Tables of text, laid out for a terminal or as HTML."""

from collections.abc import Mapping, Sequence
from html import escape

Cells = Sequence[Mapping[str, str]]


def text_table(rows: Cells) -> str:
    """Align the rows under their keys."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def html_table(rows: Cells) -> str:
    """Set the rows under their keys, as text whatever they contain."""
    header = "".join(_cell("th", key) for key in rows[0])
    body = ["".join(_cell("td", text) for text in row.values()) for row in rows]
    return _table([header, *body], "white-space: nowrap")


def html_facts(facts: Mapping[str, str]) -> str:
    """Set each value beside its key, as text whatever it contains."""
    lines = [_cell("th", key) + _cell("td", text) for key, text in facts.items()]
    return _table(lines, "overflow-wrap: break-word")


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{escape(text)}</{tag}>'


def _table(lines: list[str], style: str) -> str:
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    table = (
        f'<table class="table table-sm table-striped" style="{style}">{body}</table>'
    )
    # In a narrow window the table scrolls, rather than the page.
    return f'<div style="overflow-x: auto">{table}</div>'
