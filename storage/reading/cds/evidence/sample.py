"""The first rows of a table as numbers: all that a decision about its columns may look at."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.evidence.relations import Floats, Rows
from hazardgrid.storage.reading.cells.dates import read_dates
from hazardgrid.storage.reading.cells.numbers import NumberReader
from hazardgrid.storage.reading.cells.settings import TableOptions
from hazardgrid.storage.reading.cells.sheets import Findings, Sheet
from hazardgrid.storage.reading.cells.tables import Column, Table

_MOST_CELLS, _LEAST_ROWS, _MOST_ROWS = 200_000, 40, 2_000


class Sample:
    """`keys` are the columns that tell one curve and tenor from another."""

    def __init__(self, table: Table, dates: Sequence[Column], keys: Sequence[Column], options: TableOptions) -> None:
        wanted = min(max(_MOST_CELLS // len(table.columns), _LEAST_ROWS), _MOST_ROWS)
        self.rows = min(table.rows.size, wanted)
        self._sheet, self._dates, self._keys, self._options = table.sheet, dates, keys, options
        self._values: dict[Column, Floats] = {}

    def values(self, column: Column) -> Floats:
        """As written: 4.5% is 4.5."""
        if column not in self._values:
            cells = column.cells[: self.rows]
            try:
                numbers = NumberReader(self._scratch(), cells[:, None], self._options.decimal).read(cells)
            except FileError:  # a doubtful comma matters only in a column that is read
                numbers = NumberReader(self._scratch(), cells[:, None], ".").read(cells)
            self._values[column] = numbers.values
        return self._values[column]

    def _scratch(self) -> Sheet:
        """The sheet, with nothing that trial readings could leave their mark on."""
        return dataclasses.replace(self._sheet, stream=None, findings=Findings(), date_state={})

    @functools.cached_property
    def days(self) -> NDArray[np.datetime64]:
        if not self._dates:
            return np.full(self.rows, np.datetime64("NaT", "D"))
        try:
            return read_dates(self._scratch(), self._dates[0].cells[: self.rows], self._options.date_order, [])
        except FileError:  # only later rows show the order of day and month; either order sorts these alike
            return read_dates(self._scratch(), self._dates[0].cells[: self.rows], "dmy", [])

    @functools.cached_property
    def date_parts(self) -> list[NDArray[np.int64]]:
        """Each row's year, month, day and week."""
        days = pd.DatetimeIndex(self.days)
        parts = () if days.hasnans else (days.year, days.month, days.day, days.isocalendar().week)
        return [np.asarray(part, dtype=np.int64) for part in parts]

    @functools.cached_property
    def previous(self) -> Rows:
        """For each row, that of the same curve and tenor on the date before, or -1."""
        days, keys = self.days, [pd.factorize(column.cells[: self.rows])[0] for column in self._keys]
        order = np.lexsort([days, *keys])
        follows = days[order][1:] > days[order][:-1]
        for key in keys:
            follows &= key[order][1:] == key[order][:-1]
        previous = np.full(self.rows, -1, dtype=np.intp)
        previous[order[1:][follows]] = order[:-1][follows]
        return previous
