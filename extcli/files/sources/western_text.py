"""Telling text in Windows-1252 from another code page that was decoded as if it were."""

import re

import polars as pl

_ALPHABETS = ("àâæçèéêëîïôœùûüÿ", "äöüßé", "áéíóúüñªº", "áàâãçéêíóôõúªº", "àèéìòùíóïç", "åäöéšž", "åæøé", "ëïé")
"""French, German, Spanish, Portuguese, Italian and Catalan, Swedish and Finnish, Danish and Norwegian, Dutch."""
_WORDS_OF_ONE_LETTER = "àéèåøöó"
_SIGNS = "€£¥¢§©®™°±×µ½¼¾²·•…–—‘’“”„«»´¿¡\u00a0"
_LETTERS = "A-Za-zÀ-ÖØ-öø-ÿŒœŠšŽžŸªº"
_FOREIGN = re.compile(
    "|".join(
        (
            f"[^\\x00-\\x7f{_LETTERS}{_SIGNS}]",
            f"[{_LETTERS}][€£¥¢§©±×½¼¾¿¡•„][{_LETTERS}]|[£¥¢§±½¼¾][a-zÀ-ÿ]{{2}}|[a-z][¾¿¼½][^0-9]",
            "[^\\x00-\\x7f\u00a0’…»”]{3}",
            "[a-zß-ÿ][À-ÖØ-ÞŒŠŽŸ]|[A-Z][À-ÖØ-ÞŒŠŽŸ][a-z]|õ[^e]",
            f"[{_SIGNS[:-1]}]{{2}}|[‘“”•–—][^\\x00-\\x7f\u00a0]",
        )
    )
)
_WORD = re.compile(f"[{_LETTERS}]+")


def _is_western(word: str) -> bool:
    accented = {letter for letter in word.lower() if not letter.isascii()}
    if not any(map(str.isascii, word)):
        return word.lower() in _WORDS_OF_ONE_LETTER and len(word) == 1
    return any(accented <= set(alphabet) for alphabet in _ALPHABETS)


def looks_western(text: str) -> bool:
    """Cyrillic, Greek and East Asian bytes make runs of accented letters and signs. Central European ones put signs
    inside words, or mix the accents of several languages; a word with one such letter can pass."""
    runs = pl.Series([text]).str.extract_all(r"[A-Za-z]*(?:[^\x00-\x7f][A-Za-z]*)+").explode().drop_nulls().unique()
    return not any(_FOREIGN.search(f"{run} ") or not all(map(_is_western, _WORD.findall(run))) for run in runs)
