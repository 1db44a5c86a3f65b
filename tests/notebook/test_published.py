"""The published values, and their display beside ours."""

import pytest

import pgdpo_lib as pg
from pgdpo_lib.notebook.published import KEY, load_published, load_tables

CAP = "consumption_cap_qp"


def test_published_values_cover_the_thirteen_tables_once():
    published, tables = load_published(), load_tables()
    assert set(published["table"]) == {*tables.index, "prose"}
    assert tables.notna().all(axis=None) and len(tables) == tables["number"].nunique() == 13
    assert (published["table"] != "prose").sum() == 249
    assert not published.duplicated(KEY).any()
    assert published["paper"].notna().all()


def test_published_gain_and_gap_add_up_as_their_definitions_require():
    published = load_published().query("table == 'noshort_ablation'")
    wide = published.pivot(index=["case", "method"], columns="metric", values="paper")
    for _, total in (wide["gain"] + wide["gap_to_qp"]).groupby("case"):
        assert total.max() - total.min() < 1e-6  # the last digit that the paper prints


def test_a_shown_table_keeps_the_order_and_adds_the_papers_value_where_there_is_one(tmp_path):
    run = pg.Run("demo", {"output_dir": str(tmp_path)})
    run.record(CAP, "n=7", "DPO", u_rmse=0.02)
    run.record(CAP, "n=100", "QP-PGDPO", u_rmse=1.5e-4, kkt_portfolio=3e-17)
    run.claim("n=7", "DPO", "It holds", True)
    shown = run.show(CAP, paper=True, steady=("DPO",))
    assert list(shown.index) == [("n=7", "DPO"), ("n=100", "QP-PGDPO")]
    assert shown.values.tolist() == [["2.0e-02", ""], ["~1.5e-04 (1.9e-04)", "<1e-12 (1.1e-16)"]]
    assert run.show(CAP)["u_rmse"].tolist() == ["~2.0e-02", "~1.5e-04"]
    run.record("audit", "cap", "B-PGDPO", converged_share=1, negative_share=0)
    assert run.show("audit").values.tolist() == [["1.00", "~0"]]
    with pytest.raises(ValueError, match="no rows of table 'cap'"):
        run.show("cap")
