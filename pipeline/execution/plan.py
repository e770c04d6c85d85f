"""From a study to its stages, and a store made ready for them."""

from __future__ import annotations

import json
import math
import tomllib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid.models.market.days import to_days
from hazardgrid.models.registry import is_fitted_to_options
from hazardgrid.pipeline.inputs.update import with_dependents
from hazardgrid.pipeline.stage import Stage
from hazardgrid.pipeline.stages.backtests.curve_fits import CurveFitSubject
from hazardgrid.pipeline.stages.backtests.history_fits import HistorySubject
from hazardgrid.pipeline.stages.backtests.option_fits import OptionFitSubject
from hazardgrid.pipeline.stages.backtests.scores import ScoreStage
from hazardgrid.pipeline.stages.backtests.stage import BacktestStage
from hazardgrid.pipeline.stages.backtests.subject import Subject
from hazardgrid.pipeline.stages.bands import AcrossModelsStage, BandStage, locally_searched
from hazardgrid.pipeline.stages.curves import CurveStage
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator
from hazardgrid.pipeline.stages.fitting.curve_fits import CurveCalibrator
from hazardgrid.pipeline.stages.fitting.fits import FitStage
from hazardgrid.pipeline.stages.fitting.option_calibrator import OptionCalibrator
from hazardgrid.pipeline.stages.fitting.short_rate import ShortRateStage
from hazardgrid.pipeline.stages.history.fits import HistoryFilterStage, HistoryFitStage
from hazardgrid.pipeline.stages.history.regime_windows import RegimeWindowStage
from hazardgrid.pipeline.stages.history.regimes import ChoiceStage, RegimeStage
from hazardgrid.pipeline.stages.marks.forecasts import ForecastStage
from hazardgrid.pipeline.stages.marks.stage import MarkStage
from hazardgrid.pipeline.stages.marks.subject import MarkSubject
from hazardgrid.pipeline.stages.option_market import OptionMarketStage
from hazardgrid.pipeline.stages.prices import PriceStage
from hazardgrid.pipeline.stages.risk.stage import RiskStage
from hazardgrid.pipeline.stages.stability import StabilityStage
from hazardgrid.pipeline.stages.swaptions import SwaptionStage
from hazardgrid.pipeline.stages.sweeps import SweepStage
from hazardgrid.pipeline.study.books import books_of, sweeps_of
from hazardgrid.pipeline.study.study import Study
from hazardgrid.pipeline.study.tables.calibration import Calibration
from hazardgrid.pipeline.study.tables.marks import Marks, nearest_tenor, spans_a_year
from hazardgrid.pipeline.study.tables.regimes import Regimes
from hazardgrid.pipeline.study.tables.swaptions import Bands
from hazardgrid.pipeline.study.tables.validation import Backtest
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.schema import GRID, OPTIONS, QUOTES, Slots
from hazardgrid.storage.store.store import Store, Window

_FEW_CURVES = 100  # up to this many, every start is kept by default
_MANY_CURVES = 2_000  # beyond this many, only the option nearest to 1 year at the money gets a band by default
_FEWEST_CURVES, _MOST_CURVES = 256, 8192  # in a block; the default study takes about a second and half a minute


def with_size_defaults(study: Study, quotes: xr.Dataset, store: Store | None) -> Study:
    """The study with the defaults that depend on the size of the archive. A store goes on as it began."""
    curves, bands, options = quotes.sizes["date"] * quotes.sizes["entity"], study.bands, study.swaptions
    keep, narrowed = curves <= _FEW_CURVES, {}
    if store and "study" in store.attrs and QUOTES in store.groups:
        keep = any(group.startswith("starts/") for group in store.groups)
    if store and any(group.startswith("bands/") for group in store.groups):
        earlier = Bands.model_validate(tomllib.loads(store.attrs["study"])["bands"])
        narrowed = earlier.model_dump(include={"expiries", "moneyness"})
    elif curves > _MANY_CURVES:
        expiry = min(options.expiries, key=lambda each: abs(each - 1) if isinstance(each, float) else -each.toordinal())
        narrowed = {
            "expiries": [expiry],
            "moneyness": options.moneyness and [min(options.moneyness, key=lambda each: abs(each - 1))],
        }
    if bands.expiries is None and bands.moneyness is None:
        bands = bands.model_copy(update=narrowed)
    if study.calibration.keep_starts is not None:
        keep = study.calibration.keep_starts
    calibration = study.calibration.model_copy(update={"keep_starts": keep})
    return study.model_copy(update={"bands": bands, "calibration": calibration, "marks": _marks(study, quotes, store)})


def _marks(study: Study, quotes: xr.Dataset, store: Store | None) -> Marks | None:
    """A new store gets marks unasked if it prices swaptions on a year of quotes. Their history keeps its tenor."""
    earlier = None
    if store and "study" in store.attrs and QUOTES in store.groups:
        table = tomllib.loads(store.attrs["study"]).get("marks")
        earlier = None if table is None else Marks.model_validate(table)
    elif study.models and study.swaptions.enabled and spans_a_year(to_days("date", quotes["date"].values)):
        earlier = Marks(backtest=not study.backtest)  # its ranking stays one of the models that it names
    if (marks := study.marks or earlier) is None or marks.history_tenor:
        return marks
    tenors = store.axis(QUOTES, "tenor").values if store and QUOTES in store.groups else quotes["tenor"].values
    tenor = (earlier and earlier.history_tenor) or nearest_tenor(tenors, study.swaptions.tenor)
    return marks.model_copy(update={"history_tenor": tenor})


def _mark_stages(study: Study, quoted: bool) -> list[Stage]:
    if not (marks := study.marks) or not marks.enabled:
        return []
    forecasts = ForecastStage(marks.history_tenor or study.swaptions.tenor, marks.horizon_days, tuple(marks.quantiles))
    return [forecasts, MarkStage(marks.options(study.swaptions), marks.vol_premium, quoted)]


def _regime_stages(study: Study, regimes: Regimes) -> list[Stage]:
    windows: list[tuple[str, int]] = [
        (window, count) for window in regimes.windows for count in regimes.states if count > 1
    ]
    if study.models:  # anchors, and results split by regime, need the regime as it was known on each day
        windows = list(dict.fromkeys([*windows, (regimes.signal_window, regimes.signal_states)]))
    stages: list[Stage] = [RegimeStage(count, regimes) for count in regimes.states]
    stages += [RegimeWindowStage(window, count, regimes) for window, count in windows]
    return [*stages, ChoiceStage(tuple(sorted(regimes.states)))]


def calibrator_for(
    model: str, settings: Calibration, seed: int, interpolation: str, signal: str, slots: Slots | None
) -> Calibrator:
    if is_fitted_to_options(model):
        return OptionCalibrator(model, settings, seed, interpolation, signal, slots)
    return CurveCalibrator(model, settings, seed, interpolation, signal)


def _swaption_stages(study: Study, model: str) -> list[Stage]:
    options = study.swaptions.for_model(model)
    terms = (options, study.calibration.solutions, study.seed, study.cluster.paths_per_task)
    return [SwaptionStage(model, method, *terms, study.options is not None) for method in options.methods]


def backtest_subjects(study: Study, stages: Sequence[Stage]) -> list[Subject]:
    """All that gives a price in this study."""
    subjects: list[Subject] = [
        OptionFitSubject(model, study.seed)
        if is_fitted_to_options(model)
        else CurveFitSubject(model, study.calibration, study.seed)
        for model in study.models
    ]
    subjects += map(HistorySubject, study.history.models if study.history else ())
    if study.marks and study.marks.backtest:
        subjects += [MarkSubject(stage) for stage in stages if isinstance(stage, MarkStage)]
    return subjects


def _backtest_stages(
    study: Study, terms: Backtest, subjects: Sequence[Subject], stored: Sequence[str]
) -> Iterator[Stage]:
    for subject in subjects:
        yield (tested := BacktestStage(subject, terms, study.calibration, study.market.interpolation))
        as_it_began = f"scores/{subject.name}" in stored or tested.writes[0] not in stored
        if as_it_began if terms.scores is None else terms.scores:
            yield ScoreStage(tested)


def build_stages(
    study: Study, stored: Sequence[str] = (), slots: Slots | None = None, caps: int = 0, positions: ArrayLike = ()
) -> list[Stage]:
    """The study's stages, each after those that it reads. `slots` are those of the option quotes, if it has any,
    `caps` is the length of the axis of the cap quotes, and `positions` are the labels of the book."""
    calibration, swaptions = study.calibration, study.swaptions
    signal, interpolation = study.regimes.signal_group if study.regimes else "", study.market.interpolation
    calibrators = [calibrator_for(each, calibration, study.seed, interpolation, signal, slots) for each in study.models]
    marking = _mark_stages(study, bool(slots) or OPTIONS in stored)
    needs_curves = (
        study.models or study.contracts or study.sweeps or slots or marking or study.history or not study.regimes
    )
    stages: list[Stage] = [CurveStage(interpolation), *marking] if needs_curves else []
    stages += [RiskStage(np.asarray(positions), interpolation, study.positions.gap_days)] if study.positions else []
    stages += [OptionMarketStage(slots)] if slots else []
    stages += [ShortRateStage(study.caps, study.seed, caps)] if study.caps else []
    stages += _regime_stages(study, study.regimes) if study.regimes else []
    if history := study.history:
        kinds = (HistoryFitStage, HistoryFilterStage)
        stages += [kind(model, history, interpolation, study.seed) for model in history.models for kind in kinds]
    stages += [
        FitStage(each, calibration.keep_starts or f"starts/{each.model}" in stored, study.cluster.starts_per_task)
        for each in calibrators
    ]
    for model in study.models if swaptions.enabled else ():
        stages += _swaption_stages(study, model)
    stages += [
        PriceStage(book, 1 if book.given else calibration.solutions, study.cluster.seconds_per_task)
        for book in books_of(study)
    ]
    stages += [
        SweepStage(book, name, sweep, study.cluster.seconds_per_task)
        for name, (book, sweep) in sweeps_of(study).items()
    ]
    if study.bands.enabled and swaptions.enabled and calibrators:
        options = swaptions.narrowed(study.bands.expiries, study.bands.moneyness)
        stages += [BandStage(each, options, study.bands) for each in calibrators]
        for to_options, fits in ((False, "fits"), (True, "option_fits")):
            named = {model for model in study.models if is_fitted_to_options(model) == to_options}
            earlier = (group.split("/")[1] for group in stored if group.startswith("bands/"))
            banded = sorted(named.union(model for model in earlier if f"{fits}/{model}" in stored))
            if named and len(banded) > 1:
                stages.append(AcrossModelsStage(tuple(banded), options, to_options))
    if stability := study.stability:
        stages += [StabilityStage(each, stability) for each in calibrators]
    if study.backtest:
        stages += _backtest_stages(study, study.backtest, backtest_subjects(study, stages), stored)
    return stages


def block_shape(study: Study, quotes: xr.Dataset) -> tuple[int, int]:
    """Dates and entities in a block. Even one date gets room for more, so that an archive can grow."""
    dates, names, cluster = quotes.sizes["date"], quotes.sizes["entity"], study.cluster
    # A small archive needs enough blocks to share out, and a large one few enough for one coordinator.
    curves = min(max(1 << int(math.log2(5 * math.sqrt(dates * names))), _FEWEST_CURVES), _MOST_CURVES)
    wide = min(names, max(curves // dates, curves // 16))
    tall = 1 << int(math.log2(min(max(curves // wide, 16), curves // 2)))
    if study.contracts or study.sweeps or any(map(is_fitted_to_options, study.models)):
        tall, wide = 16, 1  # these take seconds a curve, not milliseconds
    return cluster.block_dates or tall, cluster.block_entities or wide


def _settings(study: Study, stage: Stage) -> dict[str, Any]:
    terms = study.market.model_dump(mode="json", include={"convention", "rate", "recovery", "calendar"})
    market = {f"market.{key}": value for key, value in terms.items()}
    return (market if stage.uses_market else {}) | stage.settings()


def _shown(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."


def outdated_groups(study: Study, stages: Sequence[Stage], store: Store, *, recompute: bool) -> set[str]:
    """The groups that were computed with other settings. Without `recompute`, any such group is an error.

    With it, bands from the local search count too. Without it they stay, and later dates join them.
    """
    outdated = {stage.writes[0] for stage in stages if recompute}.intersection(locally_searched(store))
    for stage in stages:
        group, wanted = stage.writes[0], _settings(study, stage)
        if group not in store.groups:
            continue
        stored = json.loads(store.group_attrs(group)["settings"])
        changes = [
            f"{key} was {_shown(stored.get(key))} and is now {_shown(value)}"
            for key, value in wanted.items()
            if stored.get(key) != value
        ]
        needed = {name for other in stages for name in other.reads.get(group) or ()}
        changes += [f"it lacks {name}, which is now needed" for name in sorted(needed - set(store.variables(group)))]
        if changes and not (recompute or stage.derived):
            raise StoreError(
                f"{store.path}: {group} was computed with other settings ({'; '.join(changes)}); "
                "add --recompute to replace it, or use another store"
            )
        if changes:
            outdated.add(group)
    return with_dependents(store, outdated)


def create_groups(study: Study, stages: Sequence[Stage], store: Store) -> None:
    """Add the groups that the store lacks, with every cell pending."""
    grid, nothing = (
        {name: store.axis(QUOTES, name) for name in GRID},
        store.read(QUOTES, None, Window(slice(0), slice(0))),
    )
    for stage in stages:
        for group, like in stage.blank(nothing).items():
            if group not in store.groups:
                sources = [*stage.reads, *(stage.writes[:1] if group != stage.writes[0] else ())]
                like.attrs |= {"settings": json.dumps(_settings(study, stage)), "sources": json.dumps(sources)}
                like.attrs |= {name: getattr(stage, name) for name in ("lookback_days", "whole_history", "uses_market")}
                store.create(group, like, grid, store.chunks)
