"""Small quote files for the tests of the reader, and what was read from them."""

from pathlib import Path

import numpy as np


def case(name):
    """A file that imitates a kind that people publish. Its names and numbers are invented."""
    return next(Path(__file__).parent.glob(f"**/cases/{name}"))


def table(columns):
    """Text with a column of dates, and these columns beside it."""
    rows = enumerate(zip(*columns.values(), strict=True), 4)
    return f"Date,{','.join(columns)}\n" + "".join(f"2024-03-{day:02},{','.join(map(str, row))}\n" for day, row in rows)


def by_name(quotes, variable="spread_bp"):
    """Each name's values, in the order of date and tenor."""
    values = quotes[variable].transpose("entity", ...)
    return {
        name: each[np.isfinite(each)].tolist() for name, each in zip(values.entity.values, values.values, strict=True)
    }
