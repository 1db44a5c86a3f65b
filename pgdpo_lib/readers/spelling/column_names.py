"""What a column's name says. It settles only what the numbers cannot, as in a short file."""

import re
from collections.abc import Iterable

# Best first: only an adjusted close counts dividends.
_CLOSES = (
    *("adj close", "adj. close", "adj_close", "adjclose", "adjusted close", "adjusted_close"),
    *("adjusted", "close", "close/last", "px_last", "last", "price"),
)
FIELDS = (
    *(*_CLOSES, "open", "high", "low", "volume", "vol."),
    *("dividends", "stock splits", "capital gains", "repaired?"),
)
_SYNONYMS = {
    "adjusted": r"tot(al)?.return.index(.(gross|net).*)?",
    "close": "closing",
    "price": "nav|net asset value",
    "open": "opening|bid|ask|mid|vwap",
    "volume": r"vol|(\w+[ _])?(volume|market.?cap|mkt.?cap|net assets)|turnover|shares.outstanding"
    r"|(change|chg)([ _%].*)?",
}
_DECORATION = re.compile(r"^(\d\. |px_)|[<>*]|[ _]price$")
RETURN_NAME = re.compile(r"rf|rfree|(.*[ _]|log)?(ret|returns?)([ _].*)?", re.I)
# LOG is also a ticker, LN is London, and a Log may be timber: they need a word beside them.
_LOG_PHRASE = re.compile(
    r"(?<![a-z])(?i:(log|ln)[ _.(-]*(returns?|rets?|rtn|rend\w*|diff\w*|r|prices?|close))(?![a-z])"
    r"|(?i:(returns?|rets?)[ _.(,]+(log|ln)(?![a-z])|logarit|continuously[ _-]compounded)"
    r"|(?i:stetige[ _]rendite)|[(\[]([Ll]og|ln)[)\]]|[对対]数"
)
_LOG_NAME = re.compile(r"(?<![A-Za-z])(dlog|dln|lret(?![a-z])|(log|ln)[(_]|log )|[ _(]log\b")
_DATE_NAME = re.compile(
    r".*(date|datum|fecha).*|dat[aou]m?|tarih|дата|日期|日付|날짜|time.*|day|month|year|period|yyyy.*",
    re.I,
)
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
