"""One table, saved in random combinations of calendar, layout, spelling and encoding."""

import warnings

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from made_up import assert_same, prices, quotes, returns_of

from pgdpo_lib import AmbiguousDataError, DataWarning

NAMES = ["Nestlé", "NA", "0700", "BRK.B", "S&P 500"]
SPELLINGS = ["y-MM-dd", "dd/MM/y", "M/d/yy", "yMMdd", "d MMM y", "d. MMMM y", "y-MM-dd HH:mm"]
MONTH_SPELLINGS = ["yMM", "y.MM", "y-MM", "LLL y", "y'M'MM"]
LANGUAGES = ["en", "de", "fr", "es", "it", "nl", "sv"]


def own_calendars(table, rng, is_daily):
    """Each asset's prices on its own dates, and the table that they have in common."""
    if not is_daily:
        trading = table.index - pd.to_timedelta(
            (table.index.day_of_week - 4).to_numpy().clip(0), "D"
        )
        return [
            s.set_axis(trading) if i % 2 else s for i, (_, s) in enumerate(table.items())
        ], table
    series = []
    for at, (_, values) in enumerate(table.items()):
        values = values[values.index.day_of_week < (7 if at and rng.random() < 0.3 else 5)]
        series.append(values.drop(rng.choice(values.index[3:-3], rng.integers(3), replace=False)))
    return series, pd.concat(series, axis=1, sort=True).dropna()


def laid_out(series, layout, spell):
    wide = pd.concat(series, axis=1, sort=True)
    dates = wide.index
    if layout == "own dates":
        parts = [pd.DataFrame({"Date": spell(s.index), s.name: s.to_numpy()}) for s in series]
        return pd.concat(parts, axis=1)
    if layout == "in parts":
        return wide.set_axis(
            pd.MultiIndex.from_arrays([dates.year, dates.month, dates.day])
        ).reset_index(names=["Y", "M", "D"])
    if layout == "long quotes":
        long = pd.concat(
            {s.name: quotes(s).set_axis(list("vwxyz"), axis=1) for s in series},
            names=["Id", "Date"],
        ).reset_index()
        return long.assign(Date=spell(long["Date"]))
    wide = wide.set_axis(pd.Index(spell(dates), name="Date"))
    return {
        "wide": lambda: wide.reset_index(),
        "newest first": lambda: wide[::-1].reset_index(),
        "counted": lambda: wide.reset_index().assign(No=range(1, len(wide) + 1)),
        "across": lambda: wide.T.reset_index(names="Asset"),
        "long": lambda: wide.reset_index().melt("Date").dropna(),
    }[layout]()


def saving(seed):
    rng = np.random.default_rng(seed)
    pick = lambda *choices: choices[rng.integers(len(choices))]  # noqa: E731
    is_daily, start = (
        rng.random() < 0.5,
        pd.Timestamp("2001-01-01") + pd.Timedelta(weeks=rng.integers(700)),
    )
    dates = pd.date_range(
        start, periods=rng.integers(60, 130), freq="D" if is_daily else "ME", name="Date"
    )
    table = prices(dates, rng.permutation(NAMES)[: rng.integers(2, 6)].tolist(), seed)
    form, language = pick(*SPELLINGS, *MONTH_SPELLINGS * (not is_daily)), pick(*LANGUAGES)
    series = [values for _, values in table.items()]
    if is_daily or (form in SPELLINGS and rng.random() < 0.5):
        series, table = own_calendars(table, rng, is_daily)

    def spell(dates):
        return [
            format_date(d, form.split(" HH")[0], language) + " 16:00" * ("HH" in form)
            for d in dates
        ]

    layouts = (
        "wide",
        "newest first",
        "counted",
        "across",
        "long",
        "long quotes",
        "own dates",
        "in parts",
    )
    layout, (separator, mark) = pick(*layouts), pick(",.", ";,", "\t.", "\t,", "|.", ",,")
    text = laid_out(series, layout, spell).to_csv(
        index=False,
        sep=separator,
        decimal=mark,
        na_rep=pick("", "#N/A", "NaN"),
        lineterminator=pick("\n", "\r\n"),
    )
    text = pick("", "", "Prices of my funds\n\n") + text + pick("", "", "\nSource: made up\n")
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    return (
        text.encode(encoding),
        returns_of(table),
        (layout, form, language, separator, mark, encoding),
    )


@pytest.mark.parametrize("batch", range(4))
def test_no_saving_is_misread(read, batch):
    refusals = []
    for seed in range(60 * batch, 60 * batch + 60):
        content, expected, how = saving(seed)
        try:
            with warnings.catch_warnings(action="error"):
                warnings.filterwarnings("ignore", ".*cp1252", DataWarning)
                assert_same(read(content).dropna(), expected)
        except AmbiguousDataError as error:
            refusals.append(str(error))
        except Exception as error:
            raise AssertionError(f"seed {seed}: {how}") from error
    assert len(refusals) <= 3 and all("=" in cause or "save the" in cause for cause in refusals)
