"""Parting the sound records of option or cap quotes from those that are set aside."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.account import SET_ASIDE_LAYOUT
from hazardgrid.storage.reading.cells.numbers import tidy
from hazardgrid.storage.store import schema


def _without_conflicts(records: pd.DataFrame, reasons: pd.Series, option: Sequence[str], policy: str) -> pd.DataFrame:
    """One record for each field of each option; `reasons` gets those that are set aside."""
    keys = [*option, "field"]
    values = records.groupby(keys)["value"]
    clash = values.transform("max") - values.transform("min") > 1e-9
    if policy == "error" and clash.any():
        first = records[clash].iloc[0]
        raise FileError(
            f"{first['file']}, row {first['row']}: another row gives this option another value; set duplicates"
        )
    chosen = values.transform(policy if policy in ("first", "last", "mean") else "first")
    lost = clash & ((policy == "set-aside") | ((policy != "mean") & (records["value"] != chosen)))
    reasons[lost.index[lost]] = "conflicting duplicate"
    records = records.assign(value=chosen)[~lost].drop_duplicates(keys)

    side, options = records["field"].str[:3], [records[key] for key in option] + [records["field"].str[3:]]
    bids, asks = (records["value"].where(side == each).groupby(options).transform("max") for each in ("bid", "ask"))
    crossed = (bids > asks) & (side != "mid")
    reasons[crossed.index[crossed]] = "crossed bid and ask"
    return records[~crossed]


def screen(
    records: pd.DataFrame, reasons: pd.Series, option: Sequence[str], duplicates: str, dirty: str
) -> tuple[pd.DataFrame, xr.Dataset]:
    """The sound records, and the table of the others. The columns `option` name one option."""
    sound = _without_conflicts(records[reasons == ""], reasons, option, duplicates)
    bad = records.assign(reason=reasons, value=records["text"].map(lambda cell: tidy(cell)[:80]))[reasons != ""]
    if sound.empty or (dirty == "error" and len(bad)):
        first = bad.iloc[0]
        raise FileError(
            f"{first['file']}, row {first['row']}: {first['reason']}" + "; no usable quote is left" * sound.empty
        )
    columns = {name: bad[name].to_numpy(kind) for name, (_, kind) in SET_ASIDE_LAYOUT.items()}
    return sound, schema.filled(SET_ASIDE_LAYOUT, {"record": np.arange(len(bad))}, columns)
