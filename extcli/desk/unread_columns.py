"""Guessing what a column that was not read holds: one of our inputs, a feature that we do not price, or nothing."""

import re
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from extcli.conventions.periods import MOST_PERIODS, column_of, family_of
from extcli.files.headers import Column, field_named, near_miss
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.spelling.interpreter import choices_in
from extcli.files.spelling.readings import is_empty, is_failed_lookup
from extcli.numerics.arrays import Array
from extcli.schema.fields import Field, Kind
from extcli.schema.inputs import TRADE_FIELDS, TRADES
from extcli.schema.results import USED

_QUALIFIERS = (
    "net|total|trade|deal|no|num|number|nr|of|or|in|per|the|signed|open|current|held|pct|percent|bps?|annual|"
    "annuali[sz]ed|cont|continuous|implied|est|estimated|opt|option|mm?|k|1|usd|eur|gbp|jpy|chf|cad|aud|inr|cny|hkd|local"
)
_FORWARD = "(forward|fwd|futures?)(price|rate|points|pts)?"
_OTHER_NAMES = {
    "multiplier": "(contract|price|point)?mult(iplier)?|(lot|contract|unit)(size|units?|factor|value)|pointvalue|"
    "(shares|units)(contract|lot)|(conversion|exercise|warrant)ratio|marketlot",
    "quantity": "(notional|nominal|principal|face|position|posn?|holding|volume)s?"
    "(amount|amt|size|qty|quantity|value)?|(contract|lot|unit|share|option|warrant)(s|s?count)|"
    ".*(qty|quantity).*|amount|amt|size",
    "side": "b(uy)?s(ell)?|l(ong)?s(hort)?|action|(transaction|trans|txn|order)(type|code|side)|dir|way|sign|"
    "(position|pos)(side|type)|(is)?(buy|sell|long|short)(flag)?|buysell(flag|ind|indicator|code)",
    "dividend": "(divs?|dvd|divid|dividends?)(yield|yld|rate|y)?|yield|dy|"
    "(foreign|for|fgn|base)(ccy|currency)?(interest)?(rate|ir|r)|"
    "r(ate)?(f|foreign|for)|borrow(rate|cost|fee)?|repo(rate)?|convenienceyield|(cost)?carry|storagecost|leaserate|"
    + _FORWARD,
    "fee": "(ext|extension|extend|renewal)(fees?|premium|cost|price|charge)|additionalpremium|fee(amount|amt)",
    "exercise": "(ex|exer|exercise)?(style|type)|earlyexercise|(is)?american|amer(ican)?euro(pean)?",
    "model": "(pricing|valuation|vol)model|model(name|type)",
    "lifecycle": "status|state|lifecycle(status|state|event)",
    "day_count": "dcc|dcf|daycount(convention|basis|fraction|er)|basis",
    "option_type": "callput|putcall|cp|pc|right|cpflag",
    "spot": "(spot|underlying|stock|und)(price|px|last|level|rate)",
    "strike": "(strike|exercise)(price|px|rate|level)",
    "expiry": "(expiry|expiration|exp|maturity)(date|dt)?",
    "rate": "(interest|riskfree|domestic|zero|discount)(rate)?|rd",
    "vol": "iv|ivol|impliedvol(atility)?",
    "dilution": "dilution(factor|ratio)",
    "notice_days": "(extension|ext|exercise)?notice(period|lag)?(days)?|notification(period|days|lag)",
    "notice_date": "(notification|decision|election)date",
    "payment_days": "(payment|pay|pmt)(lag|delay|offset)(days)?",
}
"""By a header's words run together, less the qualifiers."""
_CASH, _RATIO = "cash dividends", "a ratio"
_INSTEAD = {
    _CASH: "they are read from a market file's columns tenor and cash_dividend, or ",
    _RATIO: "a swap's units once it is extended are its leverage, and a second leg is a row of its own; or ",
}
_FEATURES = {
    "a barrier": r"barriers?|knock ?(in|out)|k[io]|rebate|(up|down) (and )?(in|out)|(one|no) touch",
    "averaging": r"averaging|asian|(average|avg) (type|start|end|from|period|window|dates?|"
    r"method|frequency|freq|strike|flag)",
    "a lookback": "look ?back",
    "a digital payoff": "digital|binary|(cash|asset) or nothing",
    "a quanto": "quanto",
    "Bermudan exercise": "bermudan?|exercise (dates|schedule)",
    "a cap or a floor": r"^(cap|floor)( (level|strike|price|rate))?$|capped",
    "a reset or a forward start": "cliquet|ratchet|forward start|strike reset",
    "early redemption": "auto ?call(able)?|target redemption|tarf|accumulator",
    "a target": r"^target$|target (profit|gain|accrual|level|figures?|pips|amount)|(profit|ko|knock ?out) target",
    _RATIO: r"^ratio$|^(gearing|(put|call|leverage|notional|itm|otm) ratio)$",
    "an issuer's call": r"callable|(issuer|soft|hard|forced)( s)? call|call (trigger|schedule|protection)|"
    r"redemption (trigger|price|level|threshold|date)",
    "a normal volatility": r"(normal|bachelier|bp|bps|basis point) (vol|volatility|iv)|bachelier",
    "a futures-style premium": r"futures? style|margined|premium margining|deferred premium",
    _CASH: r"(cash|discrete) (divs?|dividends?)|"
    r"(div|dividend) (amount|amt|schedule|cash|per share)",
}
_DESCRIBES_PAYOFF = r"\b(type|style|payoff|structure|kind|features?|exotic|exercise|product|subtype|margining)\b"
_ORDINARY = (
    r"\b(desk|book|portfolio|strategy|trader|counterparty|cpty|client|broker|account|region|country|comments?|notes?|"
    r"remarks?|description|desc|name|rating|grade|tag|ticker|symbol|id|message|source)\b"
)
SAYS_NO = r"(?i)^(no?|false|f|off|nil|none|not applicable|vanilla|european|[0.,]+%?)$"
_NUMBER = r"(?i)^([a-z]{3} ?)?\W*\d[\d.,'\s]*(e[+-]?\d+)?\W*([a-z]{1,3}|lots?|contracts?|shares?)?$|^#"
_UNMISTAKABLE_SIDE = r"(?i)buy|sell|bought|sold|long|short|^(bot|sld|bto|sto)$"
_FLAG = r"(?i)^([+-]?1(\.0)?|[02+-]|true|false|y|n|yes|no)$"
_SAMPLE_ROWS = 1000
AS_A_MARKET = "a market file goes after --market"


@dataclass(frozen=True)
class Suspect:
    column: Column
    rows: Array
    """A mask of those whose cell says something."""
    field: str | None = None
    feature: str | None = None
    misspelt: bool = False

    def remedy(self) -> str:
        rename, ignore = shlex.quote(f"{self.column.header}={self.field}"), shlex.quote(self.column.header)
        if re.fullmatch(_FORWARD, words_of(self.column.name).replace(" ", "")):
            return f"a forward is read from a market file's columns tenor and forward; or give --ignore {ignore}"
        return f"if it means {self.field}, give --rename {rename}; if not, --ignore {ignore}"

    def feature_text(self) -> str:
        instead = _INSTEAD.get(self.feature or "", "")
        return (
            f"the column '{self.column.header}' names {self.feature}, which the price leaves out; "
            f"{instead}give --ignore {shlex.quote(self.column.header)} to accept that"
        )


def words_of(header: str) -> str:
    """In lower case, with one space between them."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:100]).casefold()))


@lru_cache(4096)
def _probable_field(header: str) -> tuple[str | None, bool]:
    """And whether the header looks like a misspelling of it."""
    if (field := field_named(TRADES, header)) is not None:
        return field, False
    words = words_of(header)
    stem, _, number = words.rpartition(" ")
    if stem and number in map(str, range(2, MOST_PERIODS + 1)):
        field, misspelt = _probable_field(stem)
        family, period = family_of(field or "")
        if period == 0 and (later := column_of(family, int(number) - 1)) in TRADE_FIELDS:
            return later, misspelt
    bare = re.sub(rf"\b({_QUALIFIERS})\b| ", "", words)
    # Quantities that a market or a risk system reports are no position.
    if not re.search(r"\b(bid|ask|last|day|daily|avg|average|min|max|tick|market value|position value)\b", words):
        for field, names in _OTHER_NAMES.items():
            if re.fullmatch(names, bare) or re.fullmatch(names, words.replace(" ", "")):
                return field, False
    if (field := near_miss(TRADES, header)) is not None:
        return field, True
    field = field_named(TRADES, bare) if len(bare) > 2 else None
    return field, False


def _feature_in(text: str) -> str | None:
    return next((feature for feature, names in _FEATURES.items() if re.search(rf"\b(?:{names})\b", text)), None)


def _says_otherwise(declared: Field, text: pl.Series, misspelt: bool) -> pl.Series:
    """The cells that could be this field's, and are not its default."""
    if declared.kind is Kind.NUMBER:
        return text.str.contains(_NUMBER) & text.cast(pl.Float64, strict=False).ne_missing(declared.default or 0)
    if declared.kind is Kind.DATE:
        return text.str.contains(r"\d")
    choices = choices_in(declared, text)
    plausible = text.is_not_null() if misspelt and declared.default else choices.is_not_null()
    if declared.name == "side" and not misspelt:
        plausible |= text.str.contains(_FLAG)
    if declared.name == "exercise":
        plausible |= text.str.contains("(?i)american")
    return plausible & choices.ne_missing(declared.default) if declared.default else plausible


def _holds_sides(text: pl.Series) -> bool:
    """Letters alone may be grades or sizes, unless they are both of a pair and nothing else."""
    sample = text.drop_nulls().head(_SAMPLE_ROWS)
    words = sample.filter(choices_in(TRADE_FIELDS["side"], sample).is_not_null())
    paired = set(sample.str.to_lowercase().unique()) in ({"b", "s"}, {"l", "s"})
    return paired or (2 * len(words) >= len(sample) and bool(words.str.contains(_UNMISTAKABLE_SIDE).any()))


def _suspects_in(rows: ParsedBatch, column: Column) -> Iterator[Suspect]:
    words, (field, misspelt) = words_of(column.name), _probable_field(column.name)
    feature, is_text = _feature_in(words), rows.cells[column.name].dtype in (pl.String, pl.Categorical, pl.Enum)
    if field is None and feature is None and (not is_text or re.search(_ORDINARY, words)):
        return
    if field is None and feature is None and not re.search(_DESCRIBES_PAYOFF, words):
        # Most columns end here, after a look at their first cells.
        sample = rows.cells[column.name].drop_nulls().head(_SAMPLE_ROWS).cast(pl.String)
        if not sample.str.contains(rf"{_UNMISTAKABLE_SIDE}|^\s*[bls]\s*$|^\s*(american|european)\s*$").any():
            return
    text = rows.text_in(column)
    text = text.set(is_empty(text) & ~is_failed_lookup(text), None)

    def mask(cells: pl.Series) -> Array:
        return cells.fill_null(False).to_numpy()

    if feature is not None:
        is_neutral = text.str.contains(SAYS_NO) | (text.str.contains(r"^1(\.0*|:1)?$") & (feature == _RATIO))
        yield Suspect(column, mask(~is_neutral), feature=feature)
        return
    if re.search(_DESCRIBES_PAYOFF, words):
        cells = text.str.replace_all(r"([a-z])([A-Z])", "$1 $2").str.to_lowercase().str.replace_all(r"[\W_]+", " ")
        # A cell that only says "normal" or "futures" is about whatever its header is about.
        if re.search(r"\b(vol|volatility|iv)\b", words):
            cells = cells.str.replace(r"^(normal|bachelier|bps?|absolute)$", "normal vol")
        elif re.search(r"\b(premium|margining)\b", words):
            cells = cells.str.replace(r"^futures?$", "futures style")
        for feature, names in _FEATURES.items():
            yield Suspect(column, mask(cells.str.contains(rf"\b(?:{names})\b")), feature=feature)
    if field is not None and TRADE_FIELDS[field].kind is not Kind.TEXT:
        said = _says_otherwise(TRADE_FIELDS[field], text, misspelt)
        if field == "exercise" and re.search("american|early", words):
            said = ~text.str.contains(SAYS_NO)
        yield Suspect(column, mask(said), field, misspelt=misspelt)
    if field != "side" and _holds_sides(text):
        yield Suspect(column, mask(choices_in(TRADE_FIELDS["side"], text).is_not_null()), "side")
    if field != "exercise" and text.str.contains("(?i)^(american|european|bermudan)$").all():
        yield Suspect(column, mask(text.str.contains("(?i)american")), "exercise")


def names_an_fx_quote(header: str) -> bool:
    """A risk reversal or a butterfly, such as `rr_25` or `25D BF`, or a volatility at the money."""
    words = re.sub(r"\b(d|delta|vol)\b| ", "", words_of(header))
    return bool(re.fullmatch(r"(\d\d)?(rr|bf|fly|riskreversal|butterfly|strangle)(\d\d)?|atmf?", words))


def looks_like_a_market(columns: Iterable[Column]) -> bool:
    fields = {column.field for column in columns}
    return {"underlying", "spot"} <= fields and fields.isdisjoint(("product", "option_type", "t1", "expiry"))


def ex_dates(rows: ParsedBatch) -> Iterator[Suspect]:
    """In a market file, an unread column of ex-dates suggests that the yields beside it are amounts of cash."""
    for column in rows.unread():
        if re.fullmatch(r"ex ?(div(idend)? ?)?date", words_of(column.name)):
            yield Suspect(column, ~is_empty(rows.text_in(column)).to_numpy(), feature=_CASH)


def suspects(rows: ParsedBatch) -> list[Suspect]:
    """The inputs that a result file records are not looked at, since they may be priced again as a book."""
    columns = (column for column in rows.unread() if not column.name.removeprefix("input_").startswith(USED))
    return [suspect for column in columns for suspect in _suspects_in(rows, column) if suspect.rows.any()]
