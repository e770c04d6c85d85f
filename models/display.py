"""How models, markets and contracts show themselves: as the call that makes them, and in a notebook as a table."""

from __future__ import annotations

import dataclasses
import datetime
import html
import inspect
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_MOST_ITEMS, _MOST_ROWS = 12, 30
_CELL = 'style="text-align: left; vertical-align: top"'


def _text(value: Any) -> str:
    """As one would type it, with the middle of a long list left out."""
    if isinstance(value, np.ndarray):
        return _text([each if np.ndim(each) else float(f"{each:.8g}") for each in value])
    if isinstance(value, list | tuple):
        shown = map(_text, value) if len(value) <= _MOST_ITEMS else [*map(_text, value[:3]), "...", _text(value[-1])]
        return f"[{', '.join(shown)}]"
    return repr(value.isoformat() if isinstance(value, datetime.date) else value)


def _tables(value: Any) -> str:
    """Those of the value, or of its items; empty if it has none."""
    items = value if isinstance(value, tuple) else [value]
    return "".join(each._repr_html_() for each in items if hasattr(each, "_repr_html_"))


def _cell(value: Any) -> str:
    if tables := _tables(value):
        return f'<td colspan="2" {_CELL}>{tables}</td>'
    text = str(value) if isinstance(value, str | datetime.date) else _text(value)
    return f"<td {_CELL}>{html.escape(f'{value:.6g}' if isinstance(value, float) else text)}</td>"


def html_table(caption: str, rows: Sequence[Iterable[Any]], header: Iterable[str] = ()) -> str:
    """For `_repr_html_`. A value that has such a method gives a table within the table."""
    shown = rows if len(rows) <= _MOST_ROWS else [*rows[: _MOST_ROWS - 2], ["…"], rows[-1]]
    lines = ["".join(f"<th {_CELL}>{html.escape(name)}</th>" for name in header)]
    lines += ["".join(map(_cell, row)) for row in shown]
    body = "".join(f"<tr>{line}</tr>" for line in lines if line)
    return f"<table><caption {_CELL}><b>{html.escape(caption)}</b></caption>{body}</table>"


def _meanings(kind: type) -> dict[str, str]:
    """The first sentence on each argument in the class's docstring."""
    entries = re.findall(r"^([\w, ]+)(?: :.*)?\n((?: +.*\n)+)", f"{inspect.getdoc(kind)}\n", re.MULTILINE)
    sentences = ((names, re.split(r"(?<=\.) ", " ".join(text.split()))[0]) for names, text in entries)
    return {name: sentence.replace("`", "") for names, sentence in sentences for name in names.split(", ")}


class Readable:
    """For a dataclass. Both of its forms leave out the fields that are at their defaults."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__repr__" not in vars(cls):  # else `dataclass` would write its own
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _given(self) -> dict[str, Any]:
        fields: Sequence[Any] = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        pairs = ((field, getattr(self, field.name)) for field in fields if field.repr)
        return {field.name: value for field, value in pairs if _text(value) != _text(field.default)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={_text(value)}' for name, value in self._given().items())})"

    def _repr_html_(self) -> str:
        meanings, given = _meanings(type(self)), self._given()
        rows = [[name, value, *([] if _tables(value) else [meanings.get(name, "")])] for name, value in given.items()]
        return html_table(type(self).__name__, rows)
