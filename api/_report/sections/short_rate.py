"""The fit of the short rate to cap quotes. The last date that has one is shown in full."""

from __future__ import annotations

import numpy as np

from hazardgrid._report.data.archive import median
from hazardgrid._report.data.tables import Table, day, fixed, percent, significant
from hazardgrid._report.plots import price_plots
from hazardgrid._report.plots.figures import Picture
from hazardgrid.storage.store.schema import OK, SHORT_RATE
from hazardgrid.storage.store.store import Store, Window


class RateReport:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.fitted = np.flatnonzero(store.values(SHORT_RATE, "status") == OK if SHORT_RATE in store.groups else [])
        if self.fitted.size:
            self._last = store.read(SHORT_RATE, None, Window(slice(self.fitted[-1], self.fitted[-1] + 1))).isel(date=0)

    def overview(self) -> Table:
        fit, rows = self._last, []
        for index in range(int(fit["objective"].count())):
            one = fit.isel(solution=index)
            flags = ["on a bound"] * bool(one["on_bound"]) + ["not converged"] * (not one["converged"])
            numbers = [fixed(one["rmse_bp"].item(), 2), percent(one["least_shift"].item(), 2)]
            rows.append([str(index), *map(significant, one["parameters"].values), *numbers, ", ".join(flags)])
        header = ["solution", *fit["parameter"].values, "RMSE bp", "least shift", "flags"]
        caption = (
            f"The short rate fitted to {int(fit['used'].sum())} caps of {day(fit['date'].values)}: "
            f"{percent(fit['best_share'].item())} of the starts reach the best"
        )
        return Table(caption, header, rows, "<>>>>>><")

    def picture(self) -> Picture:
        return price_plots.cap_picture(self._last)

    def sentences(self) -> list[str]:
        if not self.fitted.size:
            return ["The short rate has no fit on any date; the statuses say why."] * (SHORT_RATE in self._store.groups)
        error = median(self._store.values(SHORT_RATE, "rmse_bp")[:, 0])
        over = f" (the median of {self.fitted.size:,} dates)" * (self.fitted.size > 1)
        lines = [f"The short rate fits the cap quotes with an RMSE of {fixed(error, 2)} bp{over}."]
        if unused := int(self._last["maturity_years"].count() - self._last["used"].sum()):
            lines.append(
                f"{unused} caps of {day(self._last['date'].values)} have no time value or no price, and are not fitted."
            )
        return lines
