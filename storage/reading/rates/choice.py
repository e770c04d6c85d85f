"""One rate for each date and tenor, where the tables offer several: of other kinds, sides or series."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from hazardgrid.storage.errors import Doubt
from hazardgrid.storage.reading.rates.quotes import listed, without
from hazardgrid.storage.reading.rates.series import OVERNIGHT

_PREFERENCE = ("discount", "zero", "par", "ois", "swap", "bill", "deposit")
_MIXABLE = [{"discount", "zero"}, {"par", "bill"}, {"ois", "swap"}]
"""These make one curve unless they quote the same tenors. Deposits go with any swaps."""
_MOST_RIVALS = 8
_SLOT = ["date", "years", "kind"]


def _loser(first: pd.DataFrame, second: pd.DataFrame) -> str | None:
    """Of two kinds of rate, in order of preference, the one to leave out; None if both can stay."""
    kinds = first["kind"].iloc[0], second["kind"].iloc[0]
    if not first["date"].isin(second["date"]).any() or (kinds[1] == "deposit" and kinds[0] in ("ois", "swap")):
        return None
    if set(kinds) in _MIXABLE and first[_SLOT[:2]].merge(second[_SLOT[:2]].drop_duplicates()).empty:
        return None
    # A curve comes before a single rate, and that before an overnight one.
    extents = [min(each["years"].nunique(), 2) + (each["years"].max() > OVERNIGHT) for each in (first, second)]
    if extents[0] != extents[1]:
        return str(kinds[int(extents[0] > extents[1])])
    if kinds[0] in ("discount", "zero") or kinds[1] == "bill":
        return str(kinds[1])
    raise Doubt(
        f"{first['place'].iloc[0]}: {listed(first['series'])} and {listed(second['series'])} make different curves; "
        f'set `kind` to "{kinds[0]}" or "{kinds[1]}"',
        kind=kinds,
    )


def _one_kind(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    by_kind = dict(iter(rows.groupby("kind")))
    for kinds in itertools.combinations([kind for kind in _PREFERENCE if kind in by_kind], 2):
        if set(kinds) <= by_kind.keys() and (loser := _loser(*(by_kind[kind] for kind in kinds))):
            del by_kind[loser]
            (winner,) = set(kinds) - {loser}
            rows = without(rows, rows["kind"] == loser, f'in favour of the "{winner}" rates; see `kind`', notes)
    return rows.assign(kind=rows["kind"].replace("bill", "par"))


def _mids(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A quoted mid comes first, then a rate of no side, a last trade, and the mean of bid and ask."""
    if (rows["side"] == "").all():
        return rows
    ranks = rows["side"].map({"mid": 0, "": 1, "last": 2, "bid": 3, "ask": 3})
    beaten = ranks > ranks.groupby([rows[name] for name in _SLOT], dropna=False).transform("min")
    if unused := listed(rows["series"][~rows["series"].isin(rows["series"][~beaten])]):
        notes.append(f"took {listed(rows['series'][~beaten])}, and left out {unused}")
    sides, rows = rows[~beaten & (ranks == 3)], rows[~beaten & (ranks < 3)]
    if sides.empty:
        return rows
    sides = _one_series(sides, [*_SLOT, "side"], notes)
    by_slot = sides.groupby(_SLOT, dropna=False)["value"]
    if lone := int((by_slot.size() == 1).sum()):
        notes.append(f"{lone:,} rates have only a bid or only an ask, which is taken")
    if lone < by_slot.ngroups:
        notes.append(f"{by_slot.ngroups - lone:,} rates are the means of bid and ask")
    return pd.concat([rows, sides.assign(value=by_slot.transform("mean")).drop_duplicates(_SLOT)])


def _one_series(rows: pd.DataFrame, slot: list[str], notes: list[str]) -> pd.DataFrame:
    """Of three unknown series, one that is always the mean of the others is their mid. Any other clash stops."""
    distinct = rows.drop_duplicates([*slot, "value"])
    if (clashing := distinct[distinct.duplicated(slot, keep=False)]).empty:
        return distinct
    if len(names := rows["series"].unique()) == 3 and not rows.duplicated([*slot, "series"]).any():
        values = rows.pivot(index=slot, columns="series", values="value")
        width = np.ptp(values.to_numpy(), axis=1)
        for name in names:
            if (abs(values[name] - values.mean(axis=1)) <= 0.12 * width).all() and width.max() < 0.002:
                return without(rows, rows["series"] != name, f"as {name!r} lies midway between them", notes)
    first = clashing.merge(clashing[slot].head(1))
    place = first["place"].iloc[0] + ("" if pd.isna(date := first["date"].iloc[0]) else f", {date:%Y-%m-%d}")
    remedy = f"; set `series` to a part of the label of one: {listed(first['series'])}"
    raise Doubt(
        f"{place}: gives two different rates for one tenor ({first['years'].iloc[0]:g} years)"
        + remedy * (first["series"].nunique() > 1),
        series=[[label] for label in first["series"].unique()[:_MOST_RIVALS]],
    )


def chosen(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows that make the curves, from those of all sheets in one currency."""
    rows = _one_series(_mids(_one_kind(rows, notes), notes), _SLOT, notes)
    counts = rows.groupby("date", dropna=False).size()
    if counts.max() == 1:
        notes.append("each date has one rate, so its curve is flat")
    elif thin := int((2 * counts < counts.rolling(10, min_periods=1).max()).sum()):
        notes.append(f"{thin:,} dates have under half the tenors of the days before")
    return rows
