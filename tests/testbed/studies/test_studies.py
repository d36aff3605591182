"""The studies in quick mode, against the findings that the docs report."""

import io
import pickle

import pytest

from pricepath.mechanisms.posted.guarantees import guarantees
from pricepath.testbed.studies import STUDIES, queueing


def quickly(name):
    rows = STUDIES[name].carry_out(quick=True)
    STUDIES[name].draw(rows).savefig(io.BytesIO())
    assert {row["benchmark"] for row in rows} == {"exact optimum"}
    return rows


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_can_be_sent_to_other_processes(name):
    study = STUDIES[name]
    jobs = study.jobs(False)
    assert pickle.loads(pickle.dumps((study.run, jobs))) == (study.run, jobs)
    assert len(study.jobs(True)) < len(jobs)


def test_on_a_line_the_ratio_grows_with_the_longest_path():
    ratio = {(row["m"], row["M"], row["gamma"]): row["ratio"] for row in quickly("line")}
    for gamma in (0.5, 2, 4):
        assert 1 - 1e-9 <= ratio[1, 5, gamma] < ratio[1, 50, gamma]


def test_on_a_tree_a_steep_curve_gains_from_longer_paths():
    ratio = {(row["m"], row["M"], row["gamma"]): row["ratio"] for row in quickly("tree")}
    assert ratio[1, 8, 4] < ratio[1, 2, 4] < ratio[8, 8, 4]


def test_hard_lines_stay_within_the_guarantee_and_punish_flat_curves():
    rows = [row for row in quickly("hard") if row["shape"] == "line"]
    ratio = {(row["M"], row["mechanism"]): row["ratio"] for row in rows}
    assert ratio[8, "γ = 0.5"] == pytest.approx(4 * ratio[2, "γ = 0.5"])
    assert ratio[8, "γ = theory"] < 2 * ratio[2, "γ = theory"]
    for gamma in (0.5, 2, 4):
        assert 3 < ratio[8, f"γ = {gamma}"] <= guarantees(gamma, 6, 1, 8)[0].ratio


def test_without_credit_the_shaper_model_is_pollaczek_and_khinchine(monkeypatch):
    monkeypatch.setattr(queueing, "CREDIT", 0)
    assert queueing.shaper_wait(0.8) == pytest.approx(0.8 / (2 * 0.2), rel=0.03)


@pytest.mark.alone
@pytest.mark.emulation
def test_a_loaded_link_shows_its_queue():
    light, heavy = STUDIES["queueing"].carry_out(quick=True)
    STUDIES["queueing"].draw([light, heavy]).savefig(io.BytesIO())
    # A busy machine can only add delay, so only lower limits are safe to test.
    assert heavy["measured_ms"] > heavy["shaper_ms"] / 3 > light["shaper_ms"]


def test_marginal_prices_beat_average_and_flat_ones_and_the_approximation_loses_little():
    rows = STUDIES["prices"].carry_out(quick=True)
    STUDIES["prices"].draw(rows).savefig(io.BytesIO())
    loss = {(row["series"], row["x"]): row["loss"] for row in rows}
    assert loss["marginal", 0.3] == 0 < min(loss["average", 0.3], loss["flat", 0.3])
    assert 0 < loss["marginal", 2] < loss["flat", 2]
    for epsilon in (0.1, 3):
        assert 0 <= loss["mean payment", epsilon] <= loss["worst payment", epsilon] <= epsilon


def test_the_auction_pays_less_than_vcg_and_splitting_serves_more():
    rows = STUDIES["auction"].carry_out(quick=True)
    STUDIES["auction"].draw(rows).savefig(io.BytesIO())
    found = {(row["experiment"], row["setting"], row["buyer"]): row for row in rows}
    for setting in (("paths", 2), ("length", 10), ("range", 175), ("relays", 50)):
        auction, vcg = found[*setting, "auction"], found[*setting, "vcg"]
        assert vcg["cost"] - 1e-9 <= auction["cost"] < auction["price"] < vcg["price"]
    assert found["demand", 8, "auction"]["served"] > 0.5
    assert found["demand", 8, "auction, one path"]["served"] == 0
