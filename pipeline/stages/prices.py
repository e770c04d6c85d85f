"""The study's contracts under one model or parameter set, at every correlation: `prices/<name>`."""

from __future__ import annotations

import dataclasses
import enum
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.fields import last_year, terms_of
from hazardgrid.models.engines.method import Share, Value
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.models.valuation import Request, lowest_intensity
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells import dealing
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.stages.fitting.calibrator import fit_group
from hazardgrid.pipeline.study.books import Book
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, GRID, OK, QUOTES, SHORT_RATE, values_of


class BookStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    CRASHED = schema.CRASHED
    NO_FIT = 2
    NOT_PRICED = 3
    """`failure` says why some contract has no price. The others stand."""
    TARGET_ERROR_MISSED = 4
    """The path limit came first. The prices and their errors stand."""
    NO_CURVE = 9
    NO_SHORT_RATE = 10
    """`short_rate` says why this date has no fit."""


_PRICE = (*GRID, "solution", "correlation", "contract")
_LAYOUT: schema.Layout = {
    **dict.fromkeys(("price_bp", "stderr_bp", "coupon_bp", "coupon_stderr_bp"), (_PRICE, float)),
    **dict.fromkeys(("option_value_bp", "option_stderr_bp"), (_PRICE, float)),
    "lowest_intensity": ((*GRID, "solution", "contract"), float),
    "paths": (_PRICE, np.int64),
    "method": ((*GRID, "contract"), object),
    "failure": (_PRICE, object),
    "status": (GRID, BookStatus),
}


class _Item(NamedTuple):
    """One price: the unit of work."""

    cell: Cell
    solution: int
    correlation: int
    request: int


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    market: Market
    labels: tuple[object, ...]
    curve: HazardCurve
    solutions: Sequence[Floats | None]
    """The parameters of a fitted model; one None for a given set."""
    fitted_rate: ShortRate | None


@dataclasses.dataclass(frozen=True, eq=False)
class BookStage(Stage):
    """A stage that puts a book's model on each curve."""

    book: Book

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        fitted = ([] if self.book.given else [fit_group(self.book.name)]) + [SHORT_RATE] * self.book.fitted_rate
        return {QUOTES: ["recovery"], CURVES: HazardCurves.VARIABLES, **dict.fromkeys(fitted, ("parameters", "status"))}

    def _cases(self, block: Block) -> Iterator[tuple[Cell, Case | BookStatus]]:
        quoted, curves = QuotedCurves(block.quotes, block.market), HazardCurves(block.inputs[CURVES])
        fits = None if self.book.given else values_of(block.inputs[fit_group(self.book.name)])
        rates = values_of(block.inputs[SHORT_RATE]) if self.book.fitted_rate else None
        for cell, date, entity in block.cells():
            if (market := quoted.markets[cell[0]]) is None or not curves.known[cell]:
                yield cell, BookStatus.NO_CURVE
            elif fits and fits["status"][cell] != OK:
                yield cell, BookStatus.NO_FIT
            elif rates and rates["status"][cell[0]] != OK:
                yield cell, BookStatus.NO_SHORT_RATE
            else:
                rows = [row for row in fits["parameters"][cell] if np.isfinite(row[0])] if fits else [None]
                rate = ShortRate(*rates["parameters"][cell[0], 0]) if rates else None
                market = dataclasses.replace(block.market, date=market.date, recovery=float(quoted.recovery[cell]))
                yield cell, Case(market, (entity, date), curves.at(cell), rows, rate)


@dataclasses.dataclass(frozen=True, eq=False)
class PriceStage(BookStage):
    solutions: int
    seconds_per_task: float = 1.0

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"prices/{self.book.name}",)

    def settings(self) -> dict[str, Any]:
        return self.book.settings()

    def blank(self, quotes: xr.Dataset) -> Groups:
        axes: dict[str, Any] = {name: quotes[name].variable for name in GRID} | {"solution": range(self.solutions)}
        axes |= {"correlation": self.book.correlations, "contract": schema.contract_axis(list(self.book.requests))}
        attrs = {"short_rate": self.book.has_rate}
        if (model := self.book.any_model()).random_rates and not self.book.has_rate:
            axes["correlation"], attrs["forward_rates"] = [model.rate_correlation], True
        return {self.writes[0]: schema.blank(_LAYOUT, axes).assign_attrs(attrs)}

    def seconds_per_cell(self) -> float:
        return self.solutions * len(self.book.correlations) * sum(self._seconds)

    def count_parts(self, block: Block) -> int:
        items = self._items(dict(self._cases(block)))
        tasks = sum(self._seconds[item.request] for item in items) / self.seconds_per_task
        return dealing.count_parts(tasks, sum(self._pieces(item.request) for item in items))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[_Item, Any]:
        return dealing.compute_part(self._pricings(dict(self._cases(block))), part, parts)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, cases = self.blank(block.quotes), dict(self._cases(block))
        out, values = values_of(groups[self.writes[0]]), dict(dealing.results(self._pricings(cases), parts))
        for cell, case in cases.items():
            out["status"][cell] = (
                self._record(out, cell, len(case.solutions), values) if isinstance(case, Case) else case
            )
            if isinstance(case, Case) and self.book.any_model().has_shift:
                out["lowest_intensity"][cell][: len(case.solutions)] = self._lowest_intensities(case)
        return groups

    def _lowest_intensities(self, case: Case) -> list[list[float]]:
        """By solution and contract."""
        models = [self.book.models(case.curve, each, case.fitted_rate)[0] for each in case.solutions]
        ends = [last_year(terms_of(request.contract), case.market) for request in self.book.requests.values()]
        return [[lowest_intensity(model, years) for years in ends] for model in models]

    def _pieces(self, request: int) -> int:
        return self._requests[request].pieces(self._seconds[request] / self.seconds_per_task)

    def _pricings(self, cases: Mapping[Cell, Case | BookStatus]) -> list[dealing.Pricing[_Item, Value]]:
        """All prices of a curve draw on the same streams."""

        def price(item: _Item, share: Share | None) -> Value:
            case = cases[item.cell]
            assert isinstance(case, Case)
            model = self.book.models(case.curve, case.solutions[item.solution], case.fitted_rate)[item.correlation]
            return self._requests[item.request].value(model, case.market, case.labels, share)

        items = self._items(cases)
        return [dealing.Pricing(item, self._pieces(item.request), functools.partial(price, item)) for item in items]

    @functools.cached_property
    def _requests(self) -> list[Request]:
        """Each distinct one once, the dearest first, so that dealing them out in turn gives even parts."""
        distinct = dict.fromkeys([*self.book.requests.values(), *self.book.plain_loans.values()])
        model = self.book.any_model()
        return sorted(distinct, key=lambda each: -each.seconds(model))

    @functools.cached_property
    def _seconds(self) -> list[float]:
        model = self.book.any_model()
        return [each.seconds(model) for each in self._requests]

    def _items(self, cases: Mapping[Cell, Case | BookStatus]) -> list[_Item]:
        return [
            _Item(cell, solution, correlation, request)
            for request in range(len(self._requests))
            for cell, case in cases.items()
            if isinstance(case, Case)
            for solution, correlation in np.ndindex(len(case.solutions), len(self.book.correlations))
        ]

    def _record(
        self, out: dict[str, Any], cell: Cell, solutions: int, values: Mapping[_Item, Value | ModelError]
    ) -> BookStatus:
        missed = False
        for column, (name, request) in enumerate(self.book.requests.items()):
            out["method"][(*cell, column)], plain = request.method.name, self.book.plain_loans.get(name)
            for solution, correlation in np.ndindex(solutions, len(self.book.correlations)):
                at, item = (*cell, solution, correlation, column), functools.partial(_Item, cell, solution, correlation)
                if isinstance(value := values[item(self._requests.index(request))], ModelError):
                    out["failure"][at] = str(value)
                    continue
                out["price_bp"][at], out["coupon_bp"][at], out["paths"][at] = (
                    value.price_bp,
                    value.coupon_bp,
                    value.paths,
                )
                out["coupon_stderr_bp" if request.fair_coupon else "stderr_bp"][at] = value.stderr_bp
                missed |= value.stderr_bp > (request.method.effort.target_error_bp or math.inf)
                if plain and isinstance(bare := values[item(self._requests.index(plain))], Value):
                    out["option_value_bp"][at] = value.price_bp - bare.price_bp
                    out["option_stderr_bp"][at] = value.stderr_bp + bare.stderr_bp
        if (out["failure"][cell] != "").any():
            return BookStatus.NOT_PRICED
        return BookStatus.TARGET_ERROR_MISSED if missed else BookStatus.OK
