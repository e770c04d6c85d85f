"""Seeded, simulated quotes for the examples."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.compiled import CompiledModel
from hazardgrid.models.market.days import YEAR, to_days
from hazardgrid.models.market.market import Market, legs
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.short_rate.caps import Caps
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.pipeline.inputs.rates import load_rates
from hazardgrid.storage.reading.rates.quotes import RateOptions

TENORS = (0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0)


def simulate_quotes(
    models: Mapping[str, CompiledModel],
    market: Market,
    dates: Sequence[np.datetime64],
    noise: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """Each model's par spreads along one risk-neutral path of its intensity, which is kept as `intensity`."""
    days = to_days("dates", dates)
    paths = [
        model.sample((days - days[0]) / YEAR, 1, seed=seed * len(models) + n)[0]
        for n, model in enumerate(models.values())
    ]
    spreads = np.empty((days.size, len(models), len(TENORS)))
    for row, day in enumerate(days):
        contracts = legs(dataclasses.replace(market, date=np.datetime64(int(day), "D")), TENORS)
        for column, model in enumerate(models.values()):
            today = dataclasses.replace(model, **{next(iter(model.parameters)): paths[column][row]})
            spreads[row, column] = contracts.par_spreads_bp(today.survival(contracts.times), market.recovery_for())
    spreads *= np.exp(noise * stream(seed, "noise").standard_normal(spreads.shape))
    variables = {
        "spread_bp": (("date", "entity", "tenor"), spreads),
        "intensity": (("date", "entity"), np.transpose(paths)),
    }
    return xr.Dataset(variables, {"date": dates, "entity": list(models), "tenor": list(TENORS)})


def backtest_quotes() -> bytes:
    models = {
        "Simulated A": CIR(0.006, 0.25, 0.02, 0.08),
        "Simulated BBB": CIR(0.015, 0.3, 0.04, 0.13),
        "Simulated B": CIR(0.06, 0.4, 0.09, 0.22),
    }
    quotes = simulate_quotes(models, Market(rate=0.02), pd.bdate_range("2022-01-03", "2023-12-29"), noise=0.002, seed=1)
    return _as_file(quotes["spread_bp"])


def simulate_states(transition: Sequence[Sequence[float]], steps: int, rng: np.random.Generator) -> np.ndarray:
    """A Markov chain that begins in its first state."""
    edges, states = np.cumsum(transition, axis=1)[:, :-1], [0]
    for draw in rng.random(steps - 1):
        states.append(int(np.searchsorted(edges[states[-1]], draw)))
    return np.array(states)


def regime_quotes() -> bytes:
    """Each name follows the market's regime in four months out of five, and else one of its own."""
    rng, dates = stream(2014, "example"), pd.bdate_range("2017-01-02", "2023-12-29")
    market, *by_name = (simulate_states([[0.979, 0.021], [0.014, 0.986]], dates.size, rng) for _ in range(9))
    follows = np.repeat(rng.random((dates.size // 21 + 1, len(by_name))) < 0.8, 21, axis=0)[: dates.size]
    stds = np.array([0.008, 0.028])[np.where(follows, market[:, None], np.transpose(by_name))]
    spreads = rng.uniform(60, 300, len(by_name)) * np.exp(np.cumsum(stds * rng.standard_normal(stds.shape), axis=0))
    axes = {"date": dates, "entity": [f"Simulated {n + 1}" for n in range(len(by_name))], "tenor": [5.0]}
    return _as_file(xr.DataArray(spreads[..., None], axes, name="spread_bp"))


def simulate_history(vols: Sequence[float], dates: Sequence[np.datetime64], seed: int = 0) -> xr.DataArray:
    """5-year spreads on business days, a name for each typical vol. The vol wanders, and rises with the spread."""
    rng, shape = stream(seed, "history"), (len(dates), len(vols))
    shocks, others = rng.standard_normal((2, *shape))
    log_vols = signal.lfilter([0.075], [1, -0.985], 0.6 * shocks + 0.8 * others, axis=0)
    moves = np.multiply(vols, np.exp(np.vstack([0 * log_vols[:1], log_vols[:-1]]) - 0.1)) * shocks / np.sqrt(261)
    spreads = 300 * np.array(vols) * np.exp(signal.lfilter([1], [1, -0.999], moves, axis=0))
    axes = {"date": dates, "entity": [f"Simulated {n + 1}" for n in range(len(vols))], "tenor": [5.0]}
    return xr.DataArray(spreads[..., None], axes, name="spread_bp")


def mark_quotes() -> bytes:
    """Curves whose slope falls as they widen. One name has the 5-year quote alone, and one has just begun to trade."""
    five_years = simulate_history([0.35, 0.5, 0.65, 0.5], pd.bdate_range("2020-01-01", "2023-12-29"), 2)[..., 0]
    tenors = xr.DataArray(years := [1.0, 3.0, 5.0, 7.0, 10.0], {"tenor": years})
    spreads = five_years.drop_vars("tenor") * (tenors / 5) ** (0.35 / (1 + five_years.drop_vars("tenor") / 300))
    spreads[:, 2, tenors.values != 5] = spreads[:-60, 3] = np.nan
    return _as_file(spreads.rename("spread_bp"))


def cap_quotes() -> bytes:
    """Black vols under the short rate of Brigo and Alfonsi (2004), each with 1% of noise."""
    rates, _ = load_rates([Path(__file__).parent / "ssrd/illustrative_rates.csv"], RateOptions())
    years, strikes = np.array([2, 3, 4, 5, 7, 10]), {"ATM": np.nan, "4%": 400.0, "5%": 500.0, "6%": 600.0}
    caps = Caps(rates.curve_on(None), years.repeat(len(strikes)), [*strikes.values()] * years.size, payments_per_year=2)
    vols, _ = caps.implied_vols(caps.prices_bp(ShortRate(8.32349e-5, 0.528905, 0.0319904, 0.130035)))
    vols *= 100 * np.exp(0.01 * stream(2004, "example").standard_normal(vols.size))
    table = pd.DataFrame(
        vols.reshape(years.size, -1), pd.Index([f"{each}Y" for each in years], name="maturity"), strikes
    )
    text = table.to_csv(float_format="%.2f", lineterminator="\n")
    return f"Simulated Black vols of caps in percent on 2002-10-25: not market data\n{text}".encode()


def _as_file(spreads: xr.DataArray) -> bytes:
    table = spreads.to_dataframe().dropna().to_csv(float_format="%.3f", lineterminator="\n")
    return f"Simulated quotes: not market data\n{table}".encode()
