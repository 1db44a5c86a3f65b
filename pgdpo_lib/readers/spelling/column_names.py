"""What a column's name says. It settles only what the numbers cannot, as in a short file."""

import re
from collections.abc import Iterable

from pgdpo_lib.readers.reading import VOCABULARY

_CLOSES, _SYNONYMS = VOCABULARY["fields"]["closes"], VOCABULARY["fields"]["synonyms"]
FIELDS = (*_CLOSES, *VOCABULARY["fields"]["others"])
_DECORATION = re.compile(r"^(\d\. |px_)|[<>*]|[ _]price$")
RETURN_NAME = re.compile(r"rf|rfree|(.*[ _]|log)?(ret|returns?)([ _].*)?", re.I)
_LOG_PHRASE = re.compile("|".join(VOCABULARY["names"]["log_phrases"]))
_LOG_NAME = re.compile(r"(?<![A-Za-z])(dlog|dln|lret(?![a-z])|(log|ln)[(_]|log )|[ _(]log\b")
_DATE_NAME = re.compile(VOCABULARY["names"]["dates"], re.I)
UNIT = re.compile(r"(?i:[-%$€£¥]*|\(.*\)|\[.*\]|percent|in .*)")


def standard(name: str) -> str:
    """The name in `FIELDS` that this one spells, such as close for <CLOSE>, or else itself."""
    plain = name.lower() if name.lower() in FIELDS else _DECORATION.sub("", name.lower())
    return next((known for known, forms in _SYNONYMS.items() if re.fullmatch(forms, plain)), plain)


def best_close(names: Iterable[str]) -> str:
    closes = [name for name in names if standard(name) in _CLOSES]
    return min(closes, key=lambda name: _CLOSES.index(standard(name)), default="")


def says_log(name: str, titles: Iterable[str] = ()) -> bool:
    """Whether a column's name, or the text above it, calls its numbers logarithms."""
    return bool(_LOG_NAME.search(name)) or any(map(_LOG_PHRASE.search, [name, *titles]))


def names_dates(name: str) -> bool:
    return _DATE_NAME.fullmatch(name.strip()) is not None
