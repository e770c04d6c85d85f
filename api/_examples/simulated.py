"""Seeded, simulated quote archives for the examples."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.models.intensity.base import AffineModel
from hazardgrid.models.intensity.cir import CIR
from hazardgrid.models.market.days import YEAR, to_days
from hazardgrid.models.market.market import Market, legs
from hazardgrid.models.numerics.sampling import stream

TENORS = (0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0)


def simulate_quotes(
    models: Mapping[str, AffineModel], market: Market, dates: Sequence[np.datetime64], noise: float = 0.0, seed: int = 0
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
            spreads[row, column] = contracts.par_spreads_bp(today.survival(contracts.times), market._recovery())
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
    table = quotes["spread_bp"].to_dataframe().to_csv(float_format="%.3f", lineterminator="\n")
    return f"Simulated quotes: not market data\n{table}".encode()
