"""The published values, and their display beside ours."""

import pandas as pd
import pytest

from pgdpo_lib.notebook.published import KEY, TABLE_TITLES, beside_paper, load_published

CAP = "consumption_cap_qp"


def results(*rows):
    return pd.DataFrame(rows, columns=[*KEY, "value"])


def test_published_values_cover_the_thirteen_tables_once():
    published = load_published()
    assert set(published["table"]) == {*TABLE_TITLES, "prose"}
    assert (published["table"] != "prose").sum() == 249
    assert not published.duplicated(KEY).any()
    assert published["paper"].notna().all()


def test_published_gain_and_gap_add_up_as_their_definitions_require():
    published = load_published().query("table == 'noshort_ablation'")
    wide = published.pivot(index=["case", "method"], columns="metric", values="paper")
    for _, total in (wide["gain"] + wide["gap_to_qp"]).groupby("case"):
        assert total.max() - total.min() < 1e-6  # the last digit that the paper prints


def test_beside_paper_keeps_the_order_and_adds_the_papers_value_where_there_is_one():
    ours = results(
        (CAP, "n=100", "QP-PGDPO", "u_rmse", 1.5e-4),
        (CAP, "n=100", "QP-PGDPO", "kkt_portfolio", 3e-17),
        (CAP, "n=7", "DPO", "u_rmse", 0.02),
        ("claim", "n=7", "DPO", "It holds", 1),
    )
    shown = beside_paper(ours, CAP)
    assert list(shown.index) == [("n=100", "QP-PGDPO"), ("n=7", "DPO")]
    assert shown.values.tolist() == [
        ["1.5e-04 (1.9e-04)", "<1e-12 (1.1e-16)"],
        ["2.0e-02", ""],
    ]
    assert beside_paper(ours, CAP, show_paper=False).iloc[0, 0] == "1.5e-04"


def test_beside_paper_names_what_is_wrong():
    row = (CAP, "n=2", "DPO", "u_rmse", 0.1)
    with pytest.raises(ValueError, match="no rows of table 'cap'"):
        beside_paper(results(row), "cap")
    with pytest.raises(ValueError, match="repeats"):
        beside_paper(results(row, row), CAP)
    with pytest.raises(ValueError, match="lacks the columns value"):
        beside_paper(results(row).drop(columns="value"), CAP)
