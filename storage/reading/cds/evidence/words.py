"""What the words of a label suggest, beyond the vocabulary that describes a quote.

These words are evidence only. They never shorten a name, and most count only where the numbers agree with them:
Marathon Oil is a company, and so is Dow at 60.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import re
import unicodedata
from collections.abc import Collection, Sequence

from hazardgrid.storage.reading.cells.labels import words_of

_remembered = functools.lru_cache(maxsize=1 << 14)
"""Daily files ask about the same names again and again."""


@functools.lru_cache(maxsize=1 << 16)
def plain_words(text: str) -> tuple[str, ...]:
    """The runs of letters in a text, in lower case and without accents."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    letters = unicodedata.normalize("NFKD", spaced.casefold().replace("ı", "i").replace("s&p", "sp"))
    return tuple(re.findall(r"[^\W\d_]+", "".join(each for each in letters if not unicodedata.combining(each))))


def _words(text: str) -> frozenset[str]:
    return frozenset(plain_words(text))


@dataclasses.dataclass(frozen=True)
class _Quantity:
    description: str
    common_nouns: frozenset[str]
    """Words that say what the numbers are, whatever their size."""
    proper_nouns: frozenset[str]
    """Words that a company or a state may bear too, and so count only for numbers of the `usual` size."""
    usual: tuple[float, float]


RATE, PROBABILITY = "an interest rate", "a probability"
_QUANTITIES = (
    _Quantity(
        RATE,
        _words(
            "rate rates yield yields yld ytm riskfree interest zero zeros discount factor factors deposit deposits "
            "libor euribor eonia estr ester sofr sonia saron tona tonar tibor stibor nibor wibor selic ois "
            "repo fedfunds effr dgs usgg gdbr tbill tnx taux rendement rendements zins zinsen zinssatz zinssätze "
            "zinskurve leitzins rendite renditen swapsatz swapsätze tasa tasas tipo tipos interés rendimiento taxa "
            "taxas juros rendimento tasso tassi rente ränta korko faiz stopa ставка ставки доходность 利率 金利 "
            "收益率 利回り 无风险利率 금리 inflation"
        ),
        _words(
            "treasury treasuries tsy ust bund bunds gilt gilts oat btp jgb bill bills bond bonds fed funds swap swaps "
            "rf cdi irs cpi"
        ),
        (-5, 10),
    ),
    _Quantity(
        "a share price or an equity index",
        _words(
            "equity stock stocks spx gspc djia ndx stoxx eurostoxx sxxp ftse nikkei topix kospi sensex nifty "
            "bovespa ibovespa ibov aktie aktien aktienkurs aktienindex bourse bolsa borsa acciones azioni 株価 股价"
        ),
        _words(
            "sp dow jones nasdaq russell msci dax mdax cac ibex mib aex smi omx omxs omxh wig bist xu hang seng hsi "
            "asx tsx moex rts csi merval sx"
        ),
        (500, math.inf),
    ),
    _Quantity(
        PROBABILITY,
        _words("probability probabilities probabilité probabilités probabilidad ausfallwahrscheinlichkeit survival"),
        _words("pd cumulative implied"),
        (0, 100),
    ),
    _Quantity(
        "a volatility", _words("vix vstoxx vdax vvix volatility volatilité volatilität"), _words("move"), (5, 250)
    ),
    _Quantity(
        "an exchange rate or a commodity's price",
        _words("dxy wechselkurs cambio câmbio comdty brent xau crude pétrole petróleo ölpreis goldpreis"),
        _words("fx wti gold oil silver copper bitcoin btc"),
        (0, math.inf),
    ),
    _Quantity(
        "a volume",
        _words("volume volumen volym turnover umsatz notional nominal trades hacim объём 成交量 出来高"),
        frozenset(),
        (1000, math.inf),
    ),
    _Quantity(
        "a spread of another market",
        _words("asw zspread gspread ispread embi embig"),
        _words("ted oas"),
        (-math.inf, math.inf),
    ),
)
_CURRENCY = "usd|eur|gbp|jpy|chf|aud|cad|nzd|sek|nok|dkk|cny|krw|brl|mxn|zar|try|rub|pln|huf|czk|inr|idr|ars|clp|cop"
_PHRASES = {
    "a share price or an equity index": re.compile(r"\b(share|stock) prices?\b|\bmarket cap|\bequity$"),
    "a spread of another market": re.compile(
        r"\b([zgi]|bond|anleihen?|swap|yield|term|bund|ted) spreads?\b|\bcds (bond )?basis$"
    ),
    "an amount of money": re.compile(r"\b(market|present|book|fair) values?\b"),
    "an exchange rate": re.compile(rf"^({_CURRENCY}) ?(?!\1)({_CURRENCY})( curncy| x)?$"),
}
_QUANTITY_WORDS = frozenset(word for each in _QUANTITIES for word in each.common_nouns | each.proper_nouns)
_GLUE = _words(
    "d de du des la le l del di da do der und et y e j a sans sin sem senza risk risque riesgo risco rischio free "
    "libre livre risikofrei risikofreier risikoloser intérêt interesse curve courbe curva kurve gov government "
    "benchmark policy overnight forward spot generic adj total tr world euro ecb ezb bce directeur etat ans jahre "
    "años anos anni yr mo безрисковая"
)
_PLACES = _words(
    "us usa u s united states america uk gb britain kingdom germany german deutschland allemagne alemania france "
    "frankreich francia italy italia italie italien spain españa espagne spanien portugal greece ireland netherlands "
    "belgium austria switzerland swiss schweiz suisse sweden norway denmark finland japan china korea australia "
    "canada new zealand singapore brazil brasil mexico argentina venezuela ecuador chile colombia peru russia ukraine "
    "turkey türkiye poland hungary india indonesia pakistan lebanon egypt ghana zambia sri lanka south africa europe "
    "de fr it es jp ch tr br eu republic"
)
LEGAL_FORMS = _words(
    "inc incorporated corp corporation co company plc ltd limited llc lp ag sa se nv bv spa gmbh ab asa oyj kk"
)
_COMPANY = LEGAL_FORMS | _words(
    "holding holdings group groupe gruppe grupo bank banco banque industries international global partners capital "
    "networks systems brands metals mining foods energy estates residential logistics lines airlines motors "
    "pharmaceutical pharmaceuticals insurance financial properties technologies media stores resources"
)
_PRICED_INDEX = r"\bcdx ?(na ?|north american? )?(hy|high yield|em|emerging markets?)\b|\b(lcdx|cmbx|abx)\b"
_CREDIT_INDEX = re.compile(r"(?<![a-z])(cdx|itraxx|itrx|x-?over|sovx|[lm]cdx)", re.IGNORECASE)

_BAR = {
    "close": _words(
        "close last price dernier clôture cours zuletzt schluss schlusskurs letzter kurs último última cierre "
        "fechamento chiusura slot laatste şimdi kapanış ostatnio zamknięcie senaste terakhir цена закрытие 收盘 収盤 "
        "收盘价 終値 종가"
    ),
    "open": _words(
        "open opening ouv ouverture eröffn eröffnung erster apertura abertura açılış otwarcie öppen pembukaan откр "
        "открытие 开盘 开盘价 始値 시가"
    ),
    "high": _words("high max haut hoch máximo máxima massimo hoog yüksek högst tertinggi макс 高 最高 高値 고가"),
    "low": _words("low min bas tief mínimo mínima minimo laag düşük lägst terendah мин 低 最低 安値 저가"),
    "change": _words(
        "change chg var variation variación variação variazione veränderung änderung fark zmiana perubahan изм "
        "изменение 涨跌幅 変化率 前日比"
    ),
}
_BAR_WORDS = frozenset(word for words in _BAR.values() for word in words) | _words("plus daily pb y")
PRICE = re.compile(
    r"(?<![^\W_])(prices?|prc|prix|cours|preis|kurs|koers|pris|precio|prezzo|pre[çc]o|cena|fiyat|цена|価格|价格|가격)"
    r"(?![^\W_])",
    re.IGNORECASE,
)
_STATISTICS = _words(
    "average averages avg mean median min max minimum maximum std stdev stddev deviation count subtotal moyenne "
    "percentile quartile "
    "médiane mittelwert mittel durchschnitt ø promedio média mediana gemiddelde gemiddeld medelvärde genomsnitt "
    "średnia ortalama среднее медиана 平均 平均值 평균"
)
_TOTALS = _words("total totals totale totaal sum summe gesamt gesamtsumme somme suma soma toplam итого всего 合计 合計")
_OF_ALL = _words("all grand weighted simple overall sector portfolio peer peers standard dev général names of the th")

_ATTACHMENTS = frozenset({0, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 22, 25, 30, 35, 60, 100})
_SLICE = re.compile(
    r"(?<![\d.,])(?<!\d[-/])(\d{1,2})(?:[.,]0+)? ?%? ?(?:[-–_/]|to|à|a|bis) ?(\d{1,3})(?:[.,]0+)?"
    r"(?![-/.,]?\d| ?(?:y|yrs?|years?|m)(?![a-z]))",
    re.IGNORECASE,
)
_PLACEHOLDER = re.compile(
    r"(_?col(umn|onne|onna|umna|una)?|_c|kol(om|umna?)|spalte|столбец|列|field|feld|var|unnamed|untitled)[ _.:]*\d+",
    re.IGNORECASE,
)
_TRANCHES = _words("tranche tranches tranchen tramo tramos mezz mezzanine supersenior")


def is_credit_index(text: str) -> bool:
    return _CREDIT_INDEX.search(text) is not None


@_remembered
def is_quoted_in_price(text: str) -> bool:
    """Whether the text names one of the indices that the market quotes in price."""
    joined = " ".join(plain_words(text))
    return bool(re.search(_PRICED_INDEX, joined) or re.fullmatch(r"HY( ?\d\d)?", text))


def is_company(text: str) -> bool:
    words = plain_words(text)
    return len(words) > 1 and words[-1] in _COMPANY


def is_only_company_words(text: str) -> bool:
    """Whether the text is too common to be a name, as Metals Ltd is."""
    return _COMPANY.issuperset(plain_words(text))


@_remembered
def is_borrower(text: str) -> bool:
    """Whether the text is evidently a company, a state or a credit index."""
    words = plain_words(text)
    return is_company(text) or is_credit_index(text) or (bool(words) and _PLACES.issuperset(words))


@_remembered
def has_quantity_word(text: str) -> bool:
    """False where `other_quantity` has nothing to go by, so that the size need not be measured."""
    words = plain_words(text)
    return not _QUANTITY_WORDS.isdisjoint(words) or any(each.search(" ".join(words)) for each in _PHRASES.values())


def is_placeholder(text: str) -> bool:
    """Whether the text is what a program calls a column without a label, such as Column3."""
    return _PLACEHOLDER.fullmatch(text) is not None


def is_ticker(text: str) -> bool:
    return len(text) <= 5 and text.isupper()


def other_quantity(text: str, size: float = math.nan, *, likely_name: bool = False) -> str | None:
    """What numbers of this label and this median are, if not CDS quotes. With no `size`, only the words count.

    A `likely_name` stands among tickers or beside a column of spreads, where UST and Gold are borrowers.
    """
    words, label = plain_words(text), words_of(text)
    joined = " ".join(words)
    if is_company(text) or is_credit_index(text) or "high yield" in joined or label.has("recovery", "coupon"):
        return None
    if "default swap" in joined or label.has("upfront"):
        return None
    for description, phrase in _PHRASES.items():
        if phrase.search(joined) and (not label.has("cds") or "basis" in words):
            return description
    if label.has("cds"):
        return None
    for quantity in _QUANTITIES:
        nouns = quantity.common_nouns
        if not likely_name or any(each.isdigit() for each in text):
            nouns |= quantity.proper_nouns
        if nouns.isdisjoint(words) or (label.has("spread") and quantity.description not in _PHRASES):
            continue
        common, usual = not quantity.common_nouns.isdisjoint(words), quantity.usual[0] < size < quantity.usual[1]
        alone = all(word in nouns or word in _GLUE or word in _PLACES or not words_of(word).name for word in words)
        # Of the three signs two must hold, or else Equity Residential would be a share price.
        if sum(map(bool, (common, usual, alone))) >= 2 and (
            alone or math.isfinite(quantity.usual[0] * quantity.usual[1])
        ):
            return quantity.description
    return None


def quantity_of_a_name(text: str, names: Collection[tuple[str, ...]]) -> str | None:
    """What "Aktie Borealis" is, where Borealis is among the `names`, which are given as their `plain_words`."""
    words = plain_words(text)
    for word, rest in ((words[0], words[1:]), (words[-1], words[:-1])) if len(words) > 1 else ():
        if rest in names and says_price(word):
            return "a price"
        if rest in names and (quantity := next((each for each in _QUANTITIES if word in each.common_nouns), None)):
            return quantity.description
    return None


def bar_part(text: str) -> str | None:
    """ "open", "high", "low", "close" or "change", if the text has the word for just one of these."""
    parts = [part for part, words in _BAR.items() if not words.isdisjoint(plain_words(text))]
    if len(parts) == 2 and "close" in parts:  # as in "opening price"
        parts.remove("close")
    return parts[0] if len(parts) == 1 else None


def before_bar_words(text: str) -> str:
    """The text without its closing words for a quote or a part of a bar: "Acme" from "Acme Plus Haut (bp)"."""
    pieces = re.findall(r"[^\s_]+", text)
    while pieces and all(word in _BAR_WORDS or not words_of(word).name for word in plain_words(pieces[-1])):
        pieces.pop()
    return " ".join(pieces)


def says_price(text: str) -> bool:
    return PRICE.search(text) is not None


@_remembered
def is_statistic(text: str) -> bool:
    """Whether the text is no more than "average" or its like."""
    words = set(plain_words(text.partition("(")[0]))
    return bool(words & _STATISTICS) and words <= _STATISTICS | _OF_ALL | _TOTALS


def may_be_summary(text: str) -> bool:
    """Whether the text has a word such as "total" or "mean", as some companies' names have too."""
    return not (_STATISTICS | _TOTALS).isdisjoint(plain_words(text))


def loss_slice(text: str) -> tuple[int, int] | None:
    """The attachment and detachment in percent, from 3-7% or Mezz_3_7; None for the whole index."""
    for match in _SLICE.finditer(text):
        attachment, detachment = int(match[1]), int(match[2])
        if attachment < detachment and {attachment, detachment} <= _ATTACHMENTS and detachment - attachment < 100:
            return attachment, detachment
    return None


def slice_of(attachment: str, detachment: str) -> tuple[int, int] | None:
    """The same from two cells, in percent or as fractions; the whole index is (0, 100)."""
    try:
        bounds = [float(text.rstrip("% ").replace(",", ".")) for text in (attachment, detachment)]
    except ValueError:
        return None
    low, high = (round(each * (100 if bounds[1] <= 1 else 1), 6) for each in bounds)
    return (int(low), int(high)) if low < high and {low, high} <= _ATTACHMENTS else None


def says_tranche(text: str) -> bool:
    words = plain_words(text)
    return not _TRANCHES.isdisjoint(words) or "super senior" in " ".join(words)


def is_tranche_row(cells: Sequence[str]) -> bool:
    """From the cell that names a row's tranche, or the two with its bounds."""
    if len(cells) == 2:
        return slice_of(*cells) not in (None, (0, 100))
    ranked = not {"equity", "junior", "senior"}.isdisjoint(plain_words(cells[0]))
    return ranked or says_tranche(cells[0]) or loss_slice(cells[0]) is not None


@_remembered
def is_tranche(name: str) -> bool:
    """Whether a name is that of a tranche, such as CDX IG 3-7%."""
    return loss_slice(name) is not None and ("%" in name or is_credit_index(name) or says_tranche(name))
