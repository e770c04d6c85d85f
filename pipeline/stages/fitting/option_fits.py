"""The fit of a curve-matching model to options, an anchor or the least shift: how it searches, tolerates and prices."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strip, Strips, TimeValues
from hazardgrid.models.fitting.curve.solutions import (
    DETERMINISTIC_VOL,
    REFERENCE_EXPIRY,
    REFERENCE_TENOR,
    Solutions,
    disagreeing,
)
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.fitting.domain import TOUCHING
from hazardgrid.models.fitting.options import identification
from hazardgrid.models.fitting.options.bands import band_ends
from hazardgrid.models.fitting.options.nested import nested_start
from hazardgrid.models.fitting.options.problem import OptionProblem
from hazardgrid.models.fitting.options.solver import minimise
from hazardgrid.models.fitting.options.space import Space
from hazardgrid.models.fitting.options.tolerance import Tolerance, entered, near
from hazardgrid.models.numerics.optimiser.least_squares import Outcome
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.cells.option_markets import Surface, contract_of, study_strips
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator
from hazardgrid.pipeline.stages.fitting.case import (
    STABILITY_MONEYNESS,
    Admitted,
    Arrays,
    Band,
    Case,
    Fits,
    FitStatus,
    ToleranceRule,
    shocks_bp,
)
from hazardgrid.pipeline.stages.fitting.constraints import Constraint, Relaxed, held_back, widened
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
from hazardgrid.pipeline.study.tables.validation import Stability
from hazardgrid.storage.reading.options.grid import Contract

_MORE_STARTS = 3
_SEEDS = 8


def _rms(errors: Floats) -> Floats:
    """Over the last axis, leaving out NaNs."""
    known = np.isfinite(errors)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(np.sum(np.where(known, errors, 0) ** 2, axis=-1) / known.sum(axis=-1)))


@dataclasses.dataclass(frozen=True, eq=False)
class OptionCase(Case):
    """One curve and its option quotes, if the study has any."""

    domain: Space
    calibrator: Calibrator
    market: OptionMarket
    surface: Surface | None
    used: Bools
    """The quotes that the problem holds."""
    problem: OptionProblem

    def reference(self, moneyness: Sequence[float] = (1.0,)) -> Strip:
        return self.market.strip(REFERENCE_EXPIRY, REFERENCE_TENOR, np.array(moneyness), relative=True)

    def price(self, parameters: Floats, strips: Strips) -> TimeValues:
        """By the model's own engine at full accuracy, and so on other paths than the search's."""
        family = self.domain.family
        method = Method(seed=self.problem.seed, labels=(self.entity, self.day, family.name))
        return family.price(parameters, self.market.curve, strips, method)

    def starts(self) -> Floats:
        """With regimes the last is NaN, which stands for the one-regime fit: only the task that needs it pays."""
        if (grid := self.calibrator.grid(self.entity)) is not None:
            return self.domain.points(grid)
        starts = self.domain.starts(self.market.curve, self.calibrator.design_size, self.problem.seed)
        if self.domain.family.chain:
            starts[-1] = np.nan
        return starts

    def minimise(self, starts: Floats) -> Runs:
        if (nested := np.isnan(starts[:, :1])).any():
            starts = np.where(nested, nested_start(self.problem, self.calibrator.design_size), starts)
        return minimise(self.problem, starts, negligible=1e-12 * self.problem.null_cost)

    def conclude(self, out: Arrays, runs: Runs) -> Solutions | FitStatus:
        problem, space, cell = self.problem, self.domain, self.cell
        if not np.isfinite(runs.cost).any():
            allowed = (problem.limits(runs.initial) <= 0).all(axis=1).any()
            return FitStatus.NO_FINITE_FIT if allowed else FitStatus.CONSTRAINTS_CANNOT_BE_MET
        chosen = self._chosen(runs.ranked())
        at, parameters = (*cell, slice(chosen.cost.size)), space.parameters(chosen.final)
        out["anchor_missed"][at] = (np.abs(problem.anchor_misses(chosen.final)) > 1).any(axis=1)
        if shift := problem.shift_summary(parameters):
            out["least_shift"][at], out["shift_integral"][at] = shift
            out["on_shift_boundary"][at] = self._on_shift_boundary(parameters)
        if self.surface:
            self.inputs.markets.record_terms(out, cell, self.surface)
            self._record_prices(out, self.surface, chosen.final)
        reference = self.reference()
        smile = reference.smile(self.price(parameters, Strips([reference])))
        vols, converged = Strips([reference]).vols(smile.time_value_bp)[:, 0], chosen.outcome == Outcome.CONVERGED
        terms = (reference.forward_bp, smile.prices_bp()[:, 0], vols, vols < DETERMINISTIC_VOL)
        return Solutions(parameters, chosen.cost, converged, *terms)

    def relaxed(self, best: Floats) -> Iterator[Relaxed]:
        space, problem, settings = self.domain, self.problem, self.calibrator.calibration
        if problem.quotes is None:
            return
        wider = widened(space, settings.bounds.get(self.calibrator.model, {}))
        unshifted = dataclasses.replace(space, positive_shift=False)
        for constraint, binds, domain in (
            (Constraint.FELLER, space.on_feller_boundary(best[None]).item(), dataclasses.replace(space, feller=False)),
            (Constraint.BOUNDS, held_back(space, wider, best), wider),
            (Constraint.NON_NEGATIVE_SHIFT, self._on_shift_boundary(best[None]).item(), unshifted),
        ):
            if binds:
                case = dataclasses.replace(self, domain=domain, problem=dataclasses.replace(problem, space=domain))
                more = domain.starts(self.market.curve, _MORE_STARTS - 1, problem.seed)
                ends = case.minimise(np.concatenate([domain.points(best[None]), more])).ranked().final[:1]
                for parameters in domain.parameters(ends):
                    errors = (
                        self.price(parameters[None], problem.quotes.strips).value - problem.quotes.time_values_bp[1]
                    )
                    yield Relaxed(constraint, self.cell, parameters, _rms(errors[0]))

    def near_best(self, known: Floats) -> OptionFits | None:
        starts = np.concatenate([self.domain.points(known), self.starts()[:_MORE_STARTS]])
        return self._fits_near(self.minimise(starts).ranked().final[:1])

    def admitted(self, known: Floats) -> Iterator[OptionFits]:
        if fits := self._fits_near(self.domain.points(known[np.isfinite(known[:, 0])])):
            yield fits

    def _on_shift_boundary(self, parameters: Floats) -> Bools:
        if not (self.domain.positive_shift and (shift := self.problem.shift_summary(parameters))):
            return np.zeros(len(parameters), dtype=bool)
        return np.asarray(shift[0] < TOUCHING * self.market.curve.hazards.min())

    def _fits_near(self, points: Floats) -> OptionFits | None:
        if not len(points):
            return None
        tolerance = near(self.problem, points[0], self.calibrator.calibration.near_best)
        fits = OptionFits(
            self.domain.parameters(points[0]), self.cell, tolerance.rmse_bp, self, points[0], tolerance, points
        )
        return fits if fits.witnesses.size else None

    def _chosen(self, ranked: Runs) -> Runs:
        """The best fit, polished on the finer engine; then ends within tolerance that disagree most about options."""
        problem, settings = self.problem, self.calibrator.calibration
        fine = dataclasses.replace(problem, fine=True)
        best = minimise(fine, ranked.final[:1], negligible=1e-12 * problem.null_cost)
        if problem.quotes:
            tolerance = near(problem, ranked.final[0], settings.near_best)
            close = tolerance.admits(tolerance.residuals(ranked.final))
        else:
            close = ranked.cost <= settings.near_best**2 * ranked.cost[0] + 1e-6
        candidates = best + ranked[1:][close[1:]]
        # Anchored fits all agree at the money, so they are told apart in the wing.
        prices = problem.searcher(Strips([self.reference([1.5 if problem.anchor else 1.0])]))(candidates.final)[:, 0]
        chosen = candidates[disagreeing(prices, settings.solutions)]
        chosen.cost[:] = np.sum(fine.residuals(chosen.final) ** 2, axis=1)
        return chosen[np.argsort(chosen.cost, kind="stable")]

    def _record_prices(self, out: Arrays, surface: Surface, points: Floats) -> None:
        """The stored prices and errors are the full engine's, which did not see the search's random numbers."""
        cell = self.cell
        quotes, used, problem, at = surface.quotes, self.used, self.problem, (*cell, slice(len(points)))
        priced = self.price(problem.space.parameters(points), quotes.strips)
        prices = priced.value + quotes.strips.intrinsic_bp(quotes.payer)
        vols = np.where(priced.value < priced.resolution, np.nan, quotes.strips.vols(priced.value))
        for name, values in (("model_price_bp", prices), ("model_vol", vols), ("stderr_bp", priced.stderr)):
            out[name][at][(slice(None), *surface.slots)] = values
        for name, values in (("market_price_bp", quotes.mid_bp), ("market_vol", quotes.mid_vol), ("used", used)):
            out[name][cell][surface.slots] = values
        searched, mids = dataclasses.replace(problem, fine=True).time_values(points), quotes.time_values_bp[1, used]
        out["rmse_bp"][at] = np.sqrt(np.mean((priced.value[:, used] - mids) ** 2, axis=1))
        out["rmse_vol"][at] = _rms((vols - quotes.mid_vol)[:, used])
        out["search_rmse_bp"][at], out["fresh_error_bp"][at] = (
            _rms(searched - mids),
            _rms(searched - priced.value[:, used]),
        )
        inside = quotes.two_sided & (prices >= quotes.prices_bp[0]) & (prices <= quotes.prices_bp[2])
        out["inside_count"][at], out["two_sided_count"][cell] = inside.sum(axis=1), quotes.two_sided.sum()
        if "valley_speed" in out:
            valley = identification.valley(problem, points[0])
            out["valley_speed"][cell], out["valley_scale"][cell], out["valley_rmse_bp"][cell] = valley


@dataclasses.dataclass(frozen=True, eq=False)
class OptionFits(Fits, Admitted):
    cell: Cell
    tolerance_bp: float
    case: OptionCase
    best_point: Floats
    tolerance: Tolerance
    candidates: Floats
    """Coordinates, of which those within the tolerance are where a band's search starts."""

    @functools.cached_property
    def witnesses(self) -> Floats:
        return np.asarray(self.candidates[self.tolerance.admits(self.tolerance.residuals(self.candidates))])

    @property
    def contract(self) -> Contract:
        return contract_of(self.case.market)

    @property
    def rule(self) -> ToleranceRule:
        if self.case.problem.quotes:
            return ToleranceRule.NEAR_BEST
        return ToleranceRule.ANCHOR if self.case.problem.anchor else ToleranceRule.CONSTRAINTS_ALONE

    @property
    def two_sided(self) -> bool:
        problem = self.case.problem
        return bool(problem.quotes and problem.quotes.two_sided.any() and not (problem.anchor or problem.pull))

    def select(self, cells: Any) -> OptionFits | None:
        return self if cells else None

    def within(self, rmse_bp: float) -> OptionFits | None:
        tolerance = near(self.case.problem, self.best_point, self.case.calibrator.calibration.near_best, rmse_bp)
        fits = dataclasses.replace(self, tolerance_bp=tolerance.rmse_bp, tolerance=tolerance)
        return fits if fits.witnesses.size else None

    def inside_quotes(self) -> OptionFits | None:
        if not self.two_sided:
            return None
        tolerance = Tolerance(self.case.problem, bid_ask=True)
        if not len(inside := entered(tolerance, self.candidates)):
            return None
        return dataclasses.replace(self, tolerance_bp=tolerance.rmse_bp, tolerance=tolerance, candidates=inside)

    def bands(self, options: Swaptions) -> Iterator[tuple[tuple[Any, ...], Band]]:
        case = self.case
        design = case.domain.starts(case.market.curve, _SEEDS, case.problem.seed)
        starts = seeds = np.concatenate([self.witnesses, entered(self.tolerance, design)])
        for column, strip, strikes_bp in study_strips(self.case.market, options, self.case.entity):
            band = self._band(strip, starts, options.kind, options.knock_out)
            yield (*self.cell, column), band._replace(strikes_bp=strikes_bp)
            ends = self.case.domain.points(np.concatenate(band.parameters))
            starts = np.concatenate([seeds, np.unique(ends, axis=0)])

    def _band(self, strip: Strip, starts: Floats, kind: str = "payer", knock_out: bool = True) -> Band:
        """The search's ends are priced again by the full engine."""
        strips, options = Strips([strip]), np.arange(strip.levels.size)
        points = np.unique(np.concatenate([starts[:1], *band_ends(self.tolerance, strip, starts)]), axis=0)
        parameters = np.concatenate([self.case.domain.parameters(points), self.best[None]])
        values = self.case.price(parameters, strips).value
        low, high = values[:-1].argmin(axis=0), values[:-1].argmax(axis=0)
        values = np.array([values[low, options], values[-1], values[high, options]])
        terms = (strip.strikes_bp, strip.cds.expiry, strip.forward_bp, strip.annuity)
        return Band(
            strip.prices_bp(values, kind, knock_out=knock_out), strips.vols(values), parameters[[low, high]], *terms
        )

    def cured(self, strikes_bp: Floats) -> tuple[Band, float, float]:
        band = self._band(self.case.reference(STABILITY_MONEYNESS.tolist()), self.best_point[None])
        rmse_bp = identification.rmse_bp(self.case.problem, self.best_point[None])[0]
        return band._replace(strikes_bp=band.forward_bp * STABILITY_MONEYNESS), rmse_bp, band.vols[1, 0]

    def identify(self, out: Arrays, stability: Stability) -> None:
        case, cell, problem, best = self.case, self.case.cell, self.case.problem, self.best_point
        out["singular_value_bp"][cell], out["direction_weight"][cell] = identification.directions(problem, best)
        if problem.quotes:
            out["profile_value"][cell], out["profile_rmse_bp"][cell] = identification.profiles(problem, best)
            (bids, mids, asks), strip = problem.quotes.prices_bp, case.reference()
            shocks = shocks_bp(stability, mids, asks - bids, problem.seed, case.entity, case.day)
            points = identification.refits_under_noise(problem, best, shocks)
            out["noise_parameters"][cell] = case.domain.parameters(points)
            out["noise_price_bp"][cell] = strip.prices_bp(problem.searcher(Strips([strip]))(points))[:, 0]

    def is_other_optimum(self, parameters: Floats) -> bool:
        return identification.is_other_optimum(self.case.problem, self.case.domain.points(parameters), self.best_point)
