"""Walk-forward tests of forecasts and marks on real archives: python -m benchmarks.studies.forecasts TABLE

daily      each daily archive, with constants settled on the other five; then the constants of all six
others     other steps and horizons, crises, and the monthly archive, with the constants that ship
uncapped   the range of the marks without the limit on its width
backtests  `[backtest]` on the marks of the archives of one name, with the constants that ship
"""

from __future__ import annotations

import dataclasses
import sys
import tempfile
from collections.abc import Iterator, Sequence

import numpy as np

import hazardgrid as hg
from benchmarks.studies.forecast_constants import LEAST_VOL, hedge_ratios, settle
from benchmarks.studies.histories import DAILY, MONTHLY, Archive
from hazardgrid.models.common import Floats
from hazardgrid.models.history import scores
from hazardgrid.models.history.forecast.outlook import RANGE, SETTLED, Forecaster
from hazardgrid.models.history.forecast.record import COVERAGE, FORECASTERS, track_record
from hazardgrid.models.market.days import to_days

_CRISES = {
    "July 2007 to March 2009": ("2007-07-01", "2009-03-31"),
    "February to June 2020": ("2020-02-01", "2020-06-30"),
}
_RANGE = ("low_vol", "high_vol", "realised_vol")
_COLUMNS = ["outcomes", "90% interval held", "score ÷ trailing", "score ÷ blend", "range held", "high ÷ low"]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *rows]) + "\n"


def _record(forecaster: Forecaster, archive: Archive, horizon_days: int = 91) -> dict[str, Floats]:
    """The variables of `track_record`, by (date, name)."""
    grids: dict[str, Floats] = {}
    for column, (history, known) in enumerate(archive.outcomes(horizon_days)):
        for name, values in track_record(forecaster, *history, known).items():
            if name not in grids:
                grids[name] = np.full((archive.days.size, len(archive.histories), *values.shape[1:]), np.nan)
            grids[name][known.rows, column] = values
    return grids


def _summary(record: dict[str, Floats]) -> list[str]:
    """The cells under `_COLUMNS`."""
    losses, ranged = record["interval_score"], np.isfinite(record["vol_inside"])
    means = losses[np.isfinite(losses).all(axis=2)].mean(axis=0)
    cells = [f"{np.isfinite(record['rank']).sum():,}", f"{np.nanmean(record['covered'][..., 0]):.1%}"]
    cells += [f"{means[0] / rival:.2f}" for rival in means[1:]]
    if not ranged.any():
        return [*cells, "–", "–"]
    ratio = np.median((record["high_vol"] / record["low_vol"])[ranged])
    return [*cells, f"{record['vol_inside'][ranged].mean():.1%}", f"{ratio:.2f}"]


def _tests(archive: Archive, record: dict[str, Floats]) -> list[str]:
    names = ("interval_score", "crps")
    losses = {name: dict(zip(FORECASTERS, np.moveaxis(record[name], 2, 0), strict=True)) for name in names}
    row = scores.Validation(archive.days, 91, COVERAGE).add(record["rank"], record["covered"][..., 0], losses).row()
    cells = [f"{row[name]:.2f}" for name in ("kupiec_p", "christoffersen_p")]
    cells += [f"{row['rank_1']:.0%}, {row['rank_10']:.0%}"]
    cells += [f"{row[f'interval_score_over_{rival}_p']:.2f}" for rival in scores.RIVALS]
    return cells + [f"{row[f'crps_over_{rival}']:.2f} ({row[f'crps_over_{rival}_p']:.2f})" for rival in scores.RIVALS]


def daily() -> Iterator[str]:
    archives, results, tests = [Archive.read(name) for name in DAILY], [], []
    for archive in archives:
        forecaster = settle([other for other in archives if other is not archive])
        record = _record(forecaster, archive)
        results.append([archive.name, *_summary(record), f"{hedge_ratios([forecaster], archive.hedges)[0]:.2f}"])
        tests.append([archive.name, *_tests(archive, record)])
    yield _table(["archive", *_COLUMNS, "hedge error ÷ Black's"], results)
    header = ["archive", "Kupiec p", "Christoffersen p", "lowest, highest tenth", "score: p against trailing", "blend"]
    yield _table([*header, "CRPS ÷ trailing (p)", "CRPS ÷ blend (p)"], tests)
    settled = settle(archives)
    yield f"On all six: {settled}\nThese are {'' if settled == SETTLED else 'NOT '}the constants that ship."


def _pooled(records: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    return {
        name: np.concatenate([each[name].reshape(-1, 1, *each[name].shape[2:]) for each in records])
        for name in records[0]
    }


def _misses(record: dict[str, Floats]) -> list[str]:
    """On which side the interval missed, and how often the rivals' held."""
    beyond = record["rank"][np.isfinite(record["rank"])] - 0.5
    sides = ", ".join(f"{np.mean(side * beyond > COVERAGE / 2):.0%}" for side in (1, -1))
    return [sides, *(f"{each:.1%}" for each in np.nanmean(record["covered"], axis=(0, 1))[1:])]


def others() -> Iterator[str]:
    archives = [Archive.read(name) for name in DAILY]
    rows = [[name, *_summary(_record(SETTLED, Archive.read(name)))] for name in MONTHLY]
    for label, step in (("Every 5th date", 5), ("Every 22nd date", 22)):
        rows.append([label, *_summary(_pooled([_record(SETTLED, each.thinned(step)) for each in archives]))])
    for horizon in (28, 182, 364):
        rows.append(
            [f"{horizon} days ahead", *_summary(_pooled([_record(SETTLED, each, horizon) for each in archives]))]
        )
    records, crises = [_record(SETTLED, each) for each in archives], []
    for label, dates in _CRISES.items():
        periods = [slice(*each.days.searchsorted(to_days("dates", dates))) for each in archives]
        within = [
            {name: grid[rows] for name, grid in each.items()} for each, rows in zip(records, periods, strict=True)
        ]
        crises.append([label, *_summary(record := _pooled(within)), *_misses(record)])
    yield _table(["sample", *_COLUMNS], rows)
    yield _table(["outcomes of", *_COLUMNS, "ended above, below", "trailing's held", "blend's held"], crises)


def uncapped() -> Iterator[str]:
    rows, free = [], dataclasses.replace(SETTLED, widest=np.inf)
    for archive in map(Archive.read, DAILY | MONTHLY):
        capped, record = (_record(each, archive) for each in (SETTLED, free))
        ranged = np.isfinite(record["vol_inside"])
        losses = [
            scores.interval_score(*(np.log(np.fmax(each[name][ranged], LEAST_VOL)) for name in _RANGE), RANGE).mean()
            for each in (capped, record)
        ]
        binds = np.mean(record["high_vol"][ranged] > capped["high_vol"][ranged])
        rows.append([archive.name, f"{binds:.0%}", *_summary(record)[-2:], f"{losses[1] / losses[0]:.2f}"])
    yield _table(["archive", "limit binds", "without it: range held", "high ÷ low", "score ÷ that with it"], rows)


def backtests() -> Iterator[str]:
    rows = []
    for archive in (each for each in map(Archive.read, DAILY) if each.quotes.sizes["entity"] == 1):
        tables = {"marks": {"expiries": [0.25], "moneyness": [1]}, "backtest": {"trade_days": 14, "scores": False}}
        with tempfile.TemporaryDirectory() as folder:
            hg.run(
                {"quotes": archive.quotes, "models": [], "market": {"rate": 0.02}} | tables, f"{folder}/s", workers=1
            )
            row = hg.rank_models(f"{folder}/s").iloc[0]
        errors = [f"{row[f'error_{hedge}_bp']:.1f}" for hedge in ("model", "black", "none")]
        vols = f"{row['implied_vol']:.0%}, {row['realised_vol']:.0%}"
        rows.append([archive.name, f"{row['trades']:,}", *errors, f"{row['error_model_over_black_p']:.2f}", vols])
    yield _table(["archive", "payers", "marks' delta", "Black's", "unhedged", "p", "vol marked, realised"], rows)


TABLES = {"daily": daily, "others": others, "uncapped": uncapped, "backtests": backtests}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in TABLES:
        sys.exit(__doc__)
    for text in TABLES[sys.argv[1]]():
        print(text, flush=True)
