"""A table of text that the terminal and the HTML page both show."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import rich.box
import rich.table
from rich.console import Console
from rich.text import Text


@dataclasses.dataclass
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    align: str = "<"
    """"<" or ">" for each column; those beyond its end hold numbers and go right."""

    def is_text(self, column: int) -> bool:
        return self.align[column : column + 1] == "<"

    def print(self, console: Console) -> None:
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for index, title in enumerate(self.header):
            table.add_column(Text(title), justify="left" if self.is_text(index) else "right", overflow="fold")
        for row in self.rows:
            table.add_row(*(Text("".join(each for each in cell if each.isprintable())) for cell in row))
        console.print(f"\n{self.caption}", style="bold")
        console.print(table, soft_wrap=False)


def fixed(value: Any, digits: int = 1) -> str:
    return f"{value:,.{digits}f}" if math.isfinite(value) else "–"


def significant(value: Any, digits: int = 4) -> str:
    return "–" if not math.isfinite(value) else f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.{digits}g}"


def percent(value: Any, digits: int = 0) -> str:
    return "–" if not math.isfinite(value) else "> 9,999%" if value >= 100 else f"{value:,.{digits}%}"


def day(date: Any) -> str:
    return str(np.datetime_as_string(np.datetime64(date), "D"))
