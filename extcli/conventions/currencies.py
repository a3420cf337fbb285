"""Currency codes, and the pairs that an underlying may be named for."""

import re

CODES = frozenset(
    """AED ARS AUD BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR ISK JOD JPY KES KRW
    KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TND TRY TWD UAH USD UYU VND
    XAG XAU XPD XPT ZAR""".split()  # noqa: SIM905
)
_HUNDREDTHS = {
    **dict.fromkeys(("GBp", "GBX", "GBx", "gbx"), "GBP"),
    **dict.fromkeys(("ZAc", "ZAr", "ZAC"), "ZAR"),
    **dict.fromkeys(("ILa", "ILs", "ILA"), "ILS"),
    **dict.fromkeys(("USc", "USd", "USX"), "USD"),
}
_ON_365_DAYS = frozenset(("AUD", "CAD", "GBP", "HKD", "ILS", "INR", "JPY", "NOK", "NZD", "PLN", "SGD", "THB", "ZAR"))
OVERNIGHT_CALENDARS = {
    "USD": "NYSE+Fed",
    "EUR": "TARGET",
    "GBP": "London",
    "JPY": "Tokyo",
    "CAD": "Toronto",
    "CHF": "XSWX",
}
"""The days on which a currency's overnight rate is fixed."""


def money_market_year(currency: str) -> int:
    """The days in the year that its overnight rate is quoted for."""
    return 365 if currency in _ON_365_DAYS else 360


def major_unit(currency: str) -> tuple[str, float]:
    """A code that ends in one small letter is some minor unit, and never passes for the major one."""
    if currency in _HUNDREDTHS:
        return _HUNDREDTHS[currency], 0.01
    return currency if re.fullmatch("[A-Z]{2}[a-z]", currency) else currency.upper(), 1.0


def pair_named(name: str) -> tuple[str, str] | None:
    """Of EURUSD, EUR/USD and the like: the currency that is bought, and the one that its price is in."""
    match = re.fullmatch(r"([A-Z]{3})[-/_.: ]?([A-Z]{3})(?:=X?| ?CURNCY)?", name.strip().upper())
    return (match[1], match[2]) if match and {match[1], match[2]} <= CODES else None
