"""Month names in any language that Babel knows."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import cache
from itertools import compress, product

from pgdpo_lib.readers.reading import AmbiguousDataError

ENGLISH = "january february march april may june july august september october november december"
_WORD = re.compile(r"[^\d\s.,:/'’_()-]+")
_REGIONS = ("de_AT", "fr_CA", "sr_Latn")  # whose names differ from their language's
_NOT_IN_BABEL = {"de": [("Mrz", 3), ("Maerz", 3)], "de_AT": [("Mrz", 3)]}  # Mrz is Windows'

_Language = dict[str, int]


def months_in(texts: Collection[str]) -> dict[str, int]:
    """The month that each text names, in the one language that explains most of them.

    Languages cannot be mixed: listopad is November in Polish, and October in Croatian.
    """
    words = {text: _words(text) for text in texts}
    phrases = set(words.values()) - {()}
    best = _months(phrases, _spellings((name, at) for at, name in enumerate(ENGLISH.split(), 1)))
    if len(best) < len(phrases) and len(set(best.values())) < 12:
        readings = [_months(phrases, language) for language in _languages()]
        merits = [(len(set(months.values())), len(months)) for months in readings]
        best, *rivals = compress(readings, [merit == max(merits) for merit in merits])
        if len(best) == len(phrases) > 1 and any(rival != best for rival in rivals):
            names, advice = f"the month names in {min(texts)!r}", "save the dates like 2024-01-31"
            cause = f"{names} and the like differ in meaning between languages"
            raise AmbiguousDataError(f"{cause}: {advice}")
    return {text: best[phrase] for text, phrase in words.items() if phrase in best}


def _months(phrases: set[tuple[str, ...]], language: _Language) -> dict[tuple[str, ...], int]:
    """A later word overrides an earlier one, since a weekday comes before the month."""
    return {words: language[word] for words in phrases for word in words if word in language}


def _words(text: str) -> tuple[str, ...]:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    return tuple(_WORD.findall(plain.replace("ı", "i")))


def _spellings(names: Iterable[tuple[str, int]]) -> _Language:
    """Each name, and each start of three letters or more that only one month has."""
    whole = {_words(name)[-1]: month for name, month in names if not re.search(r"\d", name)}
    starts: dict[str, set[int]] = {}
    for word, month in whole.items():
        for length in range(3, len(word)):
            starts.setdefault(word[:length], set()).add(month)
    return {start: min(months) for start, months in starts.items() if len(months) == 1} | whole


@cache
def _languages() -> list[_Language]:
    from babel import Locale, localedata  # this takes a second, and most files need none of it

    def names(code: str) -> Iterable[tuple[str, int]]:
        yield from _NOT_IN_BABEL.get(code, [])
        for context, width in product(("format", "stand-alone"), ("abbreviated", "wide")):
            yield from ((n, at) for at, n in Locale.parse(code).months[context][width].items())

    codes = sorted(code for code in localedata.locale_identifiers() if "_" not in code)
    return [_spellings(names(code)) for code in (*codes, *_REGIONS)]
