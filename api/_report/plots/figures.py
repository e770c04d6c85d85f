"""The look of the report's figures, and how one gets into the page."""

from __future__ import annotations

import base64
import dataclasses
import io
from typing import Any

import numpy as np
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hazardgrid._report.data.tables import significant

COLOURS = ("#0b5cad", "#d1600a", "#1a8a5a", "#8a4fb0", "#b8326e", "#6b6b6b")
INK = "#1c2430"
PLAIN = FuncFormatter(lambda value, _: significant(value, 3))
PERCENT = FuncFormatter(lambda value, _: f"{round(100 * value, 8):,g}%")

STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hazardgrid",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 8.5,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8b94a1",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or each title is placed by measuring all that its axes hold
    "axes.titlelocation": "left",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "grid.color": "#e7eaee",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "date.converter": "concise",
}


@dataclasses.dataclass(frozen=True)
class Picture:
    heading: str
    caption: str
    source: str


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def panels(count: int, *, rows: int = 1, height: float = 2.7, wide: bool = False, **options: Any) -> tuple[Figure, Any]:
    """A page-wide figure of `rows` × `count` axes."""
    figure = Figure(figsize=(11 if count != 1 or rows > 1 or wide else 7, height * rows), layout="constrained")
    return figure, figure.subplots(rows, count, squeeze=False, **options)


def plain_panels(count: int, *, rows: int = 1, height: float = 2.7, **options: Any) -> tuple[Figure, Any]:
    """`panels` with fixed margins, for titles on top, one line of labels and short numbers. It draws twice as fast."""
    width, tall = (11 if count != 1 or rows > 1 else 7), height * rows
    left, right, bottom, top, below = 0.72, 0.16, 0.46, 0.26, 0.15  # inches, like `beside`
    beside = 0.22 if options.get("sharey") else 0.62
    margins = {"left": left / width, "right": 1 - right / width, "bottom": bottom / tall, "top": 1 - top / tall}
    margins["wspace"] = beside * count / (width - left - right - beside * (count - 1))
    margins["hspace"] = below * rows / (tall - bottom - top - below * (rows - 1))
    figure = Figure(figsize=(width, tall))
    return figure, figure.subplots(rows, count, squeeze=False, gridspec_kw=margins, **options)


def picture(figure: Figure, heading: str, caption: str) -> Picture:
    if layout := figure.get_layout_engine():  # left to `savefig`, this would draw the figure a second time
        layout.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Picture(heading, caption, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode())


def spread_out(count: int, most: int) -> list[int]:
    """At most so many positions, with both ends."""
    return [int(each) for each in np.unique(np.linspace(0, count - 1, most).round())]
