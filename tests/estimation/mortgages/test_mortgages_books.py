"""Whole fits on books with a real servicer's habits, and fits that an earlier release saved."""

import gzip
import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from messy_books import PREMIUM, SENSITIVITY, SWITCHING_COST, draw

import bankmicro
from bankmicro.estimation import Estimate, Result, mortgages
from bankmicro.estimation.mortgages.data.features import Features
from bankmicro.estimation.mortgages.data.inputs import checked_funding, checked_market_rates
from bankmicro.estimation.mortgages.data.offers import read_offers
from bankmicro.estimation.mortgages.economics.renewals import OwnBook, Retention, earning_years
from bankmicro.estimation.mortgages.estimator.own_book import coming_expiries
from bankmicro.store.errors import FitError

MESS = {"late": 0.6, "early": 0.3, "moving": 0.04, "risk": 0.25}
SLOPE = "retention_rate_sensitivity"


def fitted(books, loans=None, **changes):
    rates = {"funding_rate": books.funding_rate, "market_rates": books.market_rates}
    return mortgages.fit_frames(books.loans() if loans is None else loans, **rates | changes)


def near(estimate, truth):
    return abs(estimate.estimate - truth) < 3 * estimate.std_error


@pytest.fixture(scope="module")
def books():
    return draw(40_000, **MESS)


@pytest.fixture(scope="module")
def own(books):
    return fitted(books)


def test_a_messy_book_gives_its_retention_premium_and_sensitivity(books, own):
    assert own.failures == []
    assert own["retention_rate"].estimate == pytest.approx(books.retention, abs=0.02)
    quarterly = fitted(books, books.loans(3))["retention_rate"]
    assert quarterly.estimate == pytest.approx(own["retention_rate"].estimate, abs=0.01)
    assert own["renewal_premium"].estimate == pytest.approx(PREMIUM, abs=0.01)
    assert near(own[SLOPE], SENSITIVITY) and own[SLOPE].std_error < SENSITIVITY / 4
    assert own[SLOPE].standing == "tested"
    held_out = next(check for check in own.checks if check.name == "retention_held_out")
    assert held_out.is_held_out and 0.5 < held_out.benchmark < 1
    assert near(own["expected_retention"], books.coming["stays"].mean())


@pytest.mark.parametrize("waking", [0, 1.5])
def test_yearly_snapshots_allow_for_those_who_lapse_and_leave_unseen(waking):
    books = draw(20_000, lapse=0.2, waking=waking)
    result = fitted(books)
    assert result["retention_rate"].estimate == pytest.approx(books.retention, abs=0.02)
    assert result["share_lapsed"].estimate == pytest.approx(0.2 * books.retention, abs=0.025)
    seen = next(check.observed for check in result.checks if check.name == "snapshot_spacing")
    assert (seen < books.retention - 0.05) == bool(waking)


def test_rates_set_in_an_earlier_month_are_not_taken_for_risk():
    result = fitted(books := draw(20_000, late=0.6, early=0.3), books.loans().drop("loan_to_value"))
    assert result["renewal_premium"].standing == "measured"
    assert result["renewal_premium"].estimate == pytest.approx(PREMIUM, abs=0.005)


def test_margins_that_widen_everywhere_need_rivals_rates():
    books = draw(40_000, drift=1.5, savings=1)
    assert near(fitted(books)[SLOPE], SENSITIVITY)
    blind = fitted(books, market_rates=None)
    assert blind[SLOPE].standing != "tested"
    assert any("Rivals' rates are not seen" in warning for warning in blind.warnings)


def test_each_households_own_offer_sharpens_the_estimate_and_its_chance():
    books = draw(20_000, haggle=0.4, **MESS)
    result = fitted(books)
    assert result.failures == []
    assert near(result[SLOPE], SENSITIVITY) and result[SLOPE].std_error < 0.15
    rates = checked_market_rates(books.market_rates), checked_funding(books.funding_rate)
    listed = coming_expiries(Features(books.loans(), mortgages.Options()), *rates)
    known = listed.join(books.coming, on="account_id").sort("chance_of_staying")
    assert known.height == books.coming.height
    low, high = (half["stays"].mean() for half in (known.head(250), known.tail(250)))
    assert high - low > 0.15

    of_the_old_period = books.loans().with_columns(offered_rate=pl.col("rate") + 0.01)
    ignored = fitted(books, of_the_old_period)
    assert ignored.diagnostics["own_offer_known"] == 0
    assert any("offered_rate is not used" in warning for warning in ignored.warnings)


def test_an_offer_is_set_against_the_market_of_the_month_in_which_it_first_shows():
    """Rivals' rates rise by 10 bp a month. Every offer shows two months ahead, at their rate."""
    ends = pl.date_range(date(2022, 1, 31), date(2023, 12, 31), "1mo", eager=True).dt.month_end()
    market = pl.DataFrame({"date": ends.dt.month_start(), "rate": 0.03 + np.arange(24) / 1000})
    rows = [
        (f"{due}-{n}", day, 0.04, 1e5, end.replace(year=end.year - 2), end, offer)
        for due in range(6, 20)
        for n in range(5)
        for month, day in enumerate(ends)
        for end in [ends[due].replace(day=28, year=ends[due].year + 2 * (month >= due))]
        for offer in [market["rate"][due - 2] if due - 2 <= month < due else None]
    ]
    names = ["account_id", "snapshot_date", "rate", "balance"]
    names += ["fixed_start_date", "fixed_end_date", "offered_rate"]
    loans = pl.DataFrame(rows, names, orient="row", infer_schema_length=None)
    offers = read_offers(
        Features(loans, mortgages.Options()), checked_market_rates(market), checked_funding(None)
    )
    assert offers.reference == "market_rates"
    assert offers.past["gap"].to_list() == pytest.approx([0] * 70, abs=1e-9)


def test_a_last_year_unlike_the_others_fails_and_prices_nothing(books):
    loans = books.loans()
    is_renewed = pl.col("fixed_end_date").dt.year() == 2028
    loans = loans.remove(is_renewed, pl.col("birth_year") % 3 == 0)
    result = fitted(books, loans)
    assert "retention_held_out" in result.failures
    assert (result[SLOPE].standing, result["retention_rate"].standing) == ("failed", "measured")
    assert "renewal_rates" not in result.diagnostics
    rates = checked_market_rates(books.market_rates), checked_funding(books.funding_rate)
    assert set(coming_expiries(Features(loans, mortgages.Options()), *rates)["basis"]) == {
        "last_year"
    }


def test_an_incomplete_file_does_no_harm_unless_it_is_the_last():
    books = draw(5000)
    loans, year = books.loans(), pl.col("snapshot_date").dt.year()
    is_far_off = (pl.col("fixed_end_date").dt.year() > 2023) & (pl.col("birth_year") % 2 == 0)
    patchy = fitted(books, loans.remove(is_far_off, year == 2021))
    assert patchy["retention_rate"].estimate == pytest.approx(books.retention, abs=0.005)
    cut_short = fitted(books, loans.remove(pl.col("birth_year") % 4 > 0, year == 2023))
    assert "complete_snapshots" in cut_short.failures
    assert SLOPE not in cut_short and "expected_retention" not in cut_short


def test_the_table_of_rates_and_the_scenario_agree(books, own):
    table = {row["rate_change"]: row for row in own.diagnostics["renewal_rates"]}
    assert np.all(np.diff([row["retention"] for row in table.values()]) < 0)
    assert table[0]["retention"] == pytest.approx(own["expected_retention"].estimate)
    rise = mortgages.counterfactual_frames(own, "own_rate", renewal_change=0.2)
    for name in ("retention", "profit", "lifetime_profit"):
        assert rise[name].estimate == pytest.approx(table[0.2][name] - table[0][name], rel=1e-6)
    [drawn] = (row for row in own.diagnostics["_renewal_curve"] if row["change"] == 0.002)
    assert drawn["lifetime_change_low"] == pytest.approx(rise["lifetime_profit"].conf_low)
    assert f"by 20 bp takes retention from {table[0]['retention']:.1%}" in rise.findings[0]
    assert (rise["retention"].standing, rise["profit"].standing) == ("tested", "untested")
    no_funding = fitted(books, funding_rate=None)
    assert list(mortgages.counterfactual_frames(no_funding, "own_rate", renewal_change=0.2)) == [
        "retention"
    ]
    with pytest.raises(FitError, match="market_rates averages"):
        fitted(books, market_rates=books.market_rates.with_columns(rate=0.29))


def test_lifetime_profit_worked_by_hand():
    """Two periods of five years. A fifth leave between them, and the balance halves in ten."""
    now, later = earning_years(60, 120, 0.5 / 120, 0, 0.8, 1)
    assert (now, later) == pytest.approx((5 * 0.875, 0.8 * 5 * 0.625))
    assert earning_years(12, 12, 0, 0, 1, 0.9)[0] == pytest.approx(0.1 / -np.log(0.9), abs=1e-4)
    model = Retention(
        np.log(4), np.zeros(0), np.array([0.8]), 1.5, years_now=now, years_later=later
    )
    figures = OwnBook("a", model, 200_000, 10).at(1, cost_spread=0.5)
    assert figures["retention"] == pytest.approx([0.5])
    assert figures["profit"] == pytest.approx([1_000_000 * 0.02])
    assert figures["lifetime_profit"] == pytest.approx([1_000_000 * (0.02 * now + 0.01 * later)])


def test_a_refresh_lists_the_coming_year_and_one_lender_loads_no_supply_side(project):
    own = fitted(books := draw(8000, haggle=0.4))
    project.put("loans.csv", books.loans())
    project.put("market_rates.csv", books.market_rates)
    project.put("funding_rate.csv", books.funding_rate)
    project.refresh()
    listed = project.sql("FROM mortgage_expiries")
    assert listed.height == own.diagnostics["households_falling_due"]
    assert listed["balance"].sum() == own["balance_falling_due"].estimate
    assert listed["chance_of_staying"].mean() == pytest.approx(own["expected_retention"].estimate)
    at_risk = listed["balance"].cast(float) @ (1 - listed["chance_of_staying"])
    assert own["balance_at_risk"].estimate == pytest.approx(at_risk)
    quarters = pl.DataFrame(own.diagnostics["coming_expiries"])
    assert (quarters.height, quarters["balance_at_risk"].sum()) == (4, pytest.approx(at_risk))
    script = (
        "import sys, bankmicro; bankmicro.fit('mortgages', sys.argv[1]);"
        "bankmicro.counterfactual('mortgages', sys.argv[1], 'own_rate', renewal_change=0.1);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, project.root], text=True)
    assert "mortgages.economics.renewals" in loaded
    assert "mortgages.economics.dynamics" not in loaded
    bankmicro.forget(listed["customer_id"][0], project.root)
    assert listed["customer_id"][0] not in project.sql("FROM mortgage_expiries")["customer_id"]


def test_stale_incomes_and_people_who_move_do_not_bend_the_switching_cost():
    result = fitted(draw(20_000, reporting=4, pay=0.03, moving=0.04), funding_rate=None)
    assert result["switching_cost_points"].standing == "tested"
    assert result["switching_cost_points"].estimate == pytest.approx(SWITCHING_COST, rel=0.2)
    assert near(result["log_switching_cost_income"], 0)
    assert result["log_switching_cost_income"].std_error < 0.03


def test_a_lender_that_does_not_report_fails_the_full_fit_but_not_the_one_among_loans():
    result = fitted(draw(20_000, reporting=3))
    assert result.failures == ["among_loans"]
    assert result["switching_cost_points"].standing == "failed"
    among = result["switching_cost_points_among_loans"]
    assert among.standing == "tested"
    assert among.estimate == pytest.approx(SWITCHING_COST, rel=0.2)
    assert sum(f"a rate {among.estimate:.1f} points lower" in line for line in result.findings) == 1
    best = mortgages.counterfactual_frames(result, "best_response", lender="L0")
    assert {estimate.standing for estimate in best.estimates} == {"failed"}
    assert best.diagnostics["responses"][0]["best_renewal"] is None


@pytest.mark.parametrize("kind", ["lender", "market"])
def test_fits_saved_by_the_first_release_give_the_answers_that_it_gave(kind):
    path = Path(__file__).with_name("fits_of_a2548be.json.gz")
    saved = json.loads(gzip.decompress(path.read_bytes()))[kind]
    answers, estimates = saved.pop("answers"), saved.pop("estimates")
    fit = Result(model="mortgages", estimates=[Estimate(*e) for e in estimates.items()], **saved)
    for scenario, options, then in answers:
        now = mortgages.counterfactual_frames(fit, scenario, **options)
        assert list(now) == list(then)
        for name, figures in then.items():
            found = now[name]
            assert [found.estimate, found.std_error] == pytest.approx(figures, rel=1e-4, abs=1e-6)
            assert found.standing == "untested"
