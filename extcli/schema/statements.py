"""Headers of a broker's statement that are no input themselves, but from which inputs are worked out."""

import re
from functools import lru_cache

_AMOUNT = "(quantity|qty|positions?|pos|contracts|lots|shares)?"
_HEADERS = {
    "symbol": "(option|occ|osi|contract|local|security|trading|instrument)?(symbol|ticker)(cusip)?|occ|osi|"
    "optioncode|(financial)?instrument(name)?|contract(name)?|security",
    "description": "(security|instrument|contract|symbol|position|financialinstrument)?desc(ription)?|"
    "(security|investment)?name",
    "asset_class": "(security|sec|asset|instrument|investment)(type|class|category)",
    "type": "type|(exercise|option)?style",
    "detail": "datadiscriminator|levelofdetail",
    "held": "qtyquantity|(net|open|current)?(positions?|pos)|(no|number|num)?(of)?(shares|contracts)(held)?",
    "long": f"long{_AMOUNT}|{_AMOUNT}long",
    "short": f"short{_AMOUNT}|{_AMOUNT}short",
}


@lru_cache(4096)
def statement_role(header: str) -> str | None:
    letters = re.sub(r"[^\w%]+|_", "", header[:100]).casefold()
    return next((role for role, names in _HEADERS.items() if re.fullmatch(names, letters)), None)
