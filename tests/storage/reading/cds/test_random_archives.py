"""Simulated archives in random layouts, locales, units and formats, with decoys.

Each reads back as the same quotes, or stops and names a flag. None gives other quotes.
"""

import dataclasses
import gzip
import random

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xlsxwriter

import hazardgrid as hg
from hazardgrid.storage.errors import FileError

NAMES = (
    "Borealis|Corvid|Dunmore plc|Elmstead|Recovery Metals|Total|Open Text|Société Nord|Marathon Oil|3M Company|"
    "Italy|Gold Fields|Fund 7, 2019|Kestrel AG|Spread Networks|Horizon Lines|Ünal Holding"
).split("|")
TENORS = {"6M": 0.5, "1Y": 1, "3Y": 3, "5Y": 5, "7Y": 7, "10Y": 10}
CONCEPTS = "date name tenor maturity spread close open high low change volume rate shares mean total".split()
LANGUAGES = [
    "Date|Entity|Tenor|Maturity|Spread|Price|Open|High|Low|Change|Volume|Risk-free rate|S&P 500|Average|Total",
    "Date|Nom|Durée|Échéance|Écart|Dernier|Ouv.|Plus Haut|Plus Bas|Variation|Volume|Taux 10 ans|CAC 40|Moyenne|Somme",
    "Datum|Name|Laufzeit|Fälligkeit|Aufschlag|Zuletzt|Eröffn.|Hoch|Tief|Änderung|Umsatz|Leitzins|DAX|Mittelwert|Summe",
    "Fecha|Nombre|Plazo|Vencimiento|Prima|Último|Apertura|Máximo|Mínimo|Var.|Volumen|Tasa|IBEX 35|Promedio|Suma",
    # The reader knows no word of these two.
    "Dagur|Nafn|Lengd|Gjalddagi|Álag|Lokagildi|Opnun|Hæst|Lægst|Breyting|Velta|Vextir|Úrval 15|Meðaltal|Samtals",
    "Kuupäev|Nimi|Tähtaeg|Lõpp|Marginaal|Sulgemine|Avamine|Kõrge|Madal|Muutus|Käive|Intress|Börs 20|Keskmine|Kokku",
]
TERMS = ["MY", "MY", (" mois", " ans"), ("M", "J"), (" kk", " v")]
LOCALES = [
    (",", ".", "%Y-%m-%d"),
    (";", ",", "%d.%m.%Y"),
    ("\t", ".", "%d-%b-%y"),
    (",", ".", "%m/%d/%Y"),
    (";", ",", "%d/%m/%Y"),
]
UNITS = {"bp": (1, 0, " (bp)"), "percent": (100, 2, " (%)"), "decimal": (10_000, 4, " (decimal)")}


class Percent(float):
    """A number that is written with its percent sign, or in a cell with that format."""


@dataclasses.dataclass
class Archive:
    random: random.Random

    def __post_init__(self):
        draw = self.random
        self.normal = np.random.default_rng(draw.getrandbits(32)).standard_normal
        self.words = dict(zip(CONCEPTS, draw.choice(LANGUAGES).split("|"), strict=True))
        self.layout = draw.choice(
            [self.long, self.by_tenor, self.by_name, self.bar, self.beside_market, self.dates_across]
        )
        one_name, one_tenor = (
            self.layout in (self.bar, self.beside_market),
            self.layout not in (self.long, self.by_tenor),
        )
        self.names = ["X"] if one_name else draw.sample(NAMES, draw.randint(2, 7))
        self.tenors = ["5Y"] if one_tenor else sorted(draw.sample(list(TENORS), draw.randint(2, 5)), key=TENORS.get)
        # Unknown words for months and years need a ladder of tenors to show what they are.
        climbs = "5Y" in self.tenors and len(set(self.tenors) - {"6M"}) > 1
        units = dict(zip("MY", draw.choice(TERMS if climbs else TERMS[:3]), strict=True))
        self.terms = [tenor[:-1] + units[tenor[-1]] for tenor in self.tenors]
        self.dates = pd.bdate_range(
            pd.Timestamp("2024-04-01") + pd.Timedelta(days=draw.randrange(90)), periods=draw.choice([3, 5, 12, 30])
        )
        self.digits, self.unit = draw.choice([1, 2, 3]), draw.choice(["bp", "bp", "percent", "decimal"])
        self.unit_said = draw.choice(["label", "flag", "nowhere", "cell" if self.unit == "percent" else "label"])
        self.options = {"unit": self.unit} if self.unit_said == "flag" else {}
        self.options |= ({"entity": "X"} if one_name else {}) | ({"tenor": "5Y"} if one_tenor else {})
        levels = np.array([35 * 30 ** draw.random() for _ in self.names])
        years = np.array([TENORS[each] for each in self.tenors])
        shapes = (years / 5) ** np.where(levels > 800, -0.1, 0.35)[:, None]
        moves = 0.03 * self.normal((len(self.dates), len(levels), 1)).cumsum(axis=0)
        noise = 0.01 * self.normal((len(self.dates), *shapes.shape))
        self.spreads_bp = np.round(levels[:, None] * shapes * np.exp(moves + noise), self.digits)

    def written(self, spread_bp):
        scale, more_digits, _ = UNITS[self.unit]
        value = round(float(spread_bp) / scale, self.digits + more_digits)
        return Percent(value) if self.unit_said == "cell" else value

    def labelled(self, title):
        return title + UNITS[self.unit][2] * (self.unit_said == "label")

    def walk(self, level, vol):
        return np.round(level * np.exp(vol * self.normal(len(self.dates)).cumsum()), 2).tolist()

    def with_summaries(self):
        """The names and the spreads, perhaps with a mean or a total after them."""
        kind = self.random.choice([None, "mean", "total"])
        if kind is None or self.words[kind] in self.names:
            return self.names, self.spreads_bp
        summary = (np.mean if kind == "mean" else np.sum)(self.spreads_bp, axis=1, keepdims=True)
        return [*self.names, self.words[kind]], np.concatenate([self.spreads_bp, summary], axis=1)

    def some(self, columns):
        return {title: values for title, values in columns.items() if self.random.random() < 0.5}

    def long(self):
        (names, spreads), words = self.with_summaries(), self.words
        days, entities, tenors = np.indices(spreads.shape).reshape(3, -1)
        columns = {words["date"]: self.dates[days], words["name"]: np.array(names)[entities].tolist()}
        if self.random.random() < 0.3:
            maturities = (
                hg.standard_maturity(hg.Market(rate=0.0, date=day), [TENORS[each] for each in self.tenors])
                for day in self.dates
            )
            columns[words["maturity"]] = pd.DatetimeIndex(np.array(list(maturities))[days, tenors])
        else:
            columns[words["tenor"]] = np.array(self.terms)[tenors].tolist()
        columns[self.labelled(words["spread"])] = list(map(self.written, spreads.ravel()))
        changes = np.diff(spreads, axis=0, prepend=spreads[:1] + 1).round(self.digits).ravel().tolist()
        return columns | self.some(
            {words["change"]: changes, words["rate"]: np.array(self.walk(4, 0.01))[days].tolist()}
        )

    def by_tenor(self):
        names, spreads = self.with_summaries()
        days, entities = np.indices(spreads.shape[:2]).reshape(2, -1)
        columns = {self.words["date"]: self.dates[days], self.words["name"]: np.array(names)[entities].tolist()}
        for index, tenor in enumerate(self.terms):
            columns[self.labelled(tenor)] = list(map(self.written, spreads[:, :, index].ravel()))
        return columns | self.some({self.words["volume"]: [self.random.randrange(10**6) for _ in days]})

    def market(self):
        columns = {self.words["shares"]: self.walk(5_000, 0.01), "VIX": self.walk(15, 0.05), "Aasta": self.dates.year}
        # In percent, a rate under a word that the reader does not know is just like a spread.
        known = self.words["rate"] not in ("Vextir", "Intress")
        return columns | ({self.words["rate"]: self.walk(4, 0.01)} if known or self.unit == "bp" else {})

    def by_name(self):
        names, spreads = self.with_summaries()
        columns = {
            self.labelled(name): list(map(self.written, spreads[:, index, 0])) for index, name in enumerate(names)
        }
        return {self.words["date"]: self.dates} | columns | self.some(self.market())

    def dates_across(self):
        names, spreads = self.with_summaries()
        columns = {day: list(map(self.written, row)) for day, row in zip(self.dates, spreads[:, :, 0], strict=True)}
        return {self.words["name"]: names} | columns

    def bar(self):
        closes = self.spreads_bp.ravel()
        before = np.append(closes[0] * 1.02, closes[:-1]).round(self.digits)
        opens, reach = before * (1 + 0.002 * self.normal(closes.size)), 0.01 * np.abs(self.normal((2, closes.size)))
        parts = {
            "close": closes,
            "open": opens,
            "high": np.fmax(opens, closes) * (1 + reach[0]),
            "low": np.fmin(opens, closes) * (1 - reach[1]),
        }
        columns = [(self.labelled(self.words[part]), list(map(self.written, values))) for part, values in parts.items()]
        columns += self.some(
            {self.words["change"]: [Percent(round(100 * each, 2)) for each in closes / before - 1]}
        ).items()
        return {self.words["date"]: self.dates} | dict(self.random.sample(columns, len(columns)))

    def beside_market(self):
        title = self.labelled(self.random.choice(["CDS 5Y", "CDS", "Spread", "5Y CDS mid"]))
        tranches = {"0-3%": self.walk(25, 0.02), "3-7%": self.walk(170, 0.03)}
        columns = self.some(self.market() | {"US10Y": self.walk(4, 0.01)}) | self.random.choice([{}, tranches])
        yesterday = np.append(self.spreads_bp[0] * 1.02, self.spreads_bp[:-1])
        columns |= self.some({self.labelled("CDS eile"): list(map(self.written, yesterday))})
        columns = [*columns.items(), (title, list(map(self.written, self.spreads_bp.ravel())))]
        return {self.words["date"]: self.dates} | dict(self.random.sample(columns, len(columns)))

    def write(self, folder):
        frame = pd.DataFrame({title: pd.Series(list(values), dtype=object) for title, values in self.layout().items()})
        rows = [list(frame.columns), *frame.to_numpy().tolist()]
        if self.layout in (self.bar, self.by_name, self.beside_market) and self.random.random() < 0.5:
            rows[1:] = rows[:0:-1]
        form = self.random.choice(["csv", "csv", "gz", "xlsx"] + ["frame", "parquet"] * (self.unit_said != "cell"))
        if form in ("frame", "parquet"):
            frame = frame.infer_objects().rename(columns=lambda title: str(title).removesuffix(" 00:00:00"))
            if form == "frame":
                return frame
            frame.to_parquet(folder / "q.parquet")
        elif form == "xlsx":
            write_workbook(folder / "q.xlsx", rows)
        else:
            data = as_text(rows, *self.random.choice(LOCALES)).encode(
                self.random.choice(["utf-8", "utf-8-sig", "utf-16"])
            )
            (folder / f"q.{form}").write_bytes(gzip.compress(data) if form == "gz" else data)
        return folder / f"q.{form}"

    def expected(self):
        axes = {"date": self.dates, "entity": self.names, "tenor": [TENORS[each] for each in self.tenors]}
        return xr.DataArray(self.spreads_bp, axes).sortby("entity")


def as_text(rows, separator, mark, date_form):
    def text(cell):
        if isinstance(cell, pd.Timestamp):
            return cell.strftime(date_form)
        if isinstance(cell, float):
            return np.format_float_positional(float(cell), trim="-").replace(".", mark) + "%" * isinstance(
                cell, Percent
            )
        return f'"{cell}"' if separator in str(cell) else str(cell)

    return "".join(separator.join(map(text, row)) + "\n" for row in rows)


def write_workbook(path, rows):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.00%"})
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(number, column, *((cell / 100, percent) if isinstance(cell, Percent) else (cell,)))


def is_read(seed, folder):
    archive = Archive(random.Random(seed))
    try:
        quotes = hg.read_quotes(archive.write(folder), **archive.options)
    except FileError as error:
        assert " --" in str(error), f"seed {seed}"
        return False
    try:
        xr.testing.assert_allclose(quotes.spread_bp, archive.expected(), rtol=1e-9)
    except AssertionError as error:
        raise AssertionError(f"seed {seed}: {quotes.attrs['notes']}\n{error}") from None
    return True


@pytest.mark.parametrize("seeds", [range(120), pytest.param(range(120, 5000), marks=pytest.mark.slow)])
def test_the_same_quotes_or_a_stop_that_names_a_flag(tmp_path, seeds):
    read = [is_read(seed, tmp_path) for seed in seeds]
    assert np.mean(read) > 0.7
