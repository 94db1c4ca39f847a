"""Who stayed, and like loans, in books small enough to work by hand."""

from datetime import date, timedelta
from itertools import product

import polars as pl
import pytest

from bankmicro.estimation import mortgages
from bankmicro.store.errors import FitError

START, NEVER = date(2022, 12, 31), date(2099, 1, 1)


def fix(name, end, since=date(2000, 1, 1), until=NEVER, **others):
    """One state of a loan, on the book from `since` to `until`."""
    usual = {"customer_id": name, "rate": 0.03, "balance": 100_000, "maturity_year": 2045}
    period = {"fixed_end_date": end, "fixed_months": 60 if end else 0}
    return {"account_id": name, "since": since, "until": until} | usual | period | others


def refixes(name, end, days=0, **others):
    on = end + timedelta(days)
    later = on.replace(year=on.year + 5)
    return [fix(name, end, until=on, **others), fix(name, later, since=on, **others)]


def leaves(name, end, days=0, **others):
    return [fix(name, end, until=end + timedelta(days), **others)]


def seen(states, every=1, last=date(2024, 12, 31)):
    days = pl.date_range(START, last, "1mo", eager=True).dt.month_end().gather_every(every)
    book = pl.DataFrame(states, infer_schema_length=None)
    return pl.concat(
        book.filter(pl.col("since") <= day, pl.col("until") > day).with_columns(snapshot_date=day)
        for day in days
    )


def outcomes(result):
    return {row["outcome"]: row["n"] for row in result.diagnostics["expiry_outcomes"] if row["n"]}


@pytest.mark.parametrize("every", [1, 3, 12, 24])
def test_each_outcome_is_the_same_at_any_spacing(every):
    states = []
    for month in range(6, 13):
        end = date(2023, month, 15)
        late = end + timedelta(200)
        states += [
            *refixes(f"on time {month}", end),
            *refixes(f"early {month}", end, -110),
            *refixes(f"late {month}", end, 50),
            *leaves(f"leaves {month}", end),
            *leaves(f"leaves early {month}", end, -20),
            *leaves(f"leaves late {month}", end, 70, balance=400_000),
            fix(f"keeps its old dates {month}", end),
            fix(f"floats {month}", end, until=end),
            fix(f"floats {month}", None, since=end),
            fix(f"floats, then fixes {month}", end, until=late),
            fix(f"floats, then fixes {month}", late + timedelta(1826), since=late),
            fix(f"old number {month}", end, until=end, customer_id=f"c{month}"),
            fix(f"new number {month}", end + timedelta(1826), since=end, customer_id=f"c{month}"),
            *leaves(f"last payment {month}", end, maturity_year=2023),
            *leaves(f"runs out {month}", end, maturity_year=None, balance=400),
        ]
    result = mortgages.fit_frames(seen(states, every))
    assert outcomes(result) == {"refixed": 28, "lapsed": 21, "left": 21, "matured": 14}
    assert result["retention_rate"].estimate == pytest.approx(0.7)
    assert result["retention_rate"].standing == "measured"
    assert result["retention_rate_by_balance"].estimate == pytest.approx(7 / 13)
    shares = [result[f"share_{name}"].estimate for name in ("refixed", "lapsed", "left", "matured")]
    assert shares == pytest.approx([4 / 12, 3 / 12, 3 / 12, 2 / 12])


def test_the_window_is_an_option_and_a_period_broken_before_it_is_no_expiry():
    end = date(2023, 11, 15)
    states = [*refixes("a", end), *leaves("b", end, 150), *refixes("broken", end, -250)]
    assert outcomes(mortgages.fit_frames(seen(states))) == {"refixed": 1, "lapsed": 1}
    wider = mortgages.fit_frames(seen(states), window_months=6)
    assert outcomes(wider) == {"refixed": 1, "left": 1}


def test_months_at_either_end_are_left_out_while_some_outcomes_cannot_be_seen():
    states = []
    for month in range(1, 13):
        end = date(2023, month, 15)
        states += [*refixes(f"early {month}", end, -80), *leaves(f"late {month}", end, 60)]
    result = mortgages.fit_frames(seen(states, last=date(2023, 12, 31)))
    assert result.diagnostics["expiries_judged"] == "2023-04 to 2023-10"
    assert result["retention_rate"].estimate == 0.5


def test_a_loan_missing_from_one_file_has_not_left():
    end = date(2023, 6, 15)
    loans = seen([*refixes("a", end), *refixes("b", end), *leaves("c", end)])
    patchy = loans.remove(account_id="a", snapshot_date=date(2023, 6, 30))
    assert outcomes(mortgages.fit_frames(patchy)) == {"refixed": 2, "left": 1}


def test_a_book_that_shows_no_renewal_does_not_claim_that_everyone_left():
    states = [row for k in range(20) for row in leaves(f"l{k}", date(2023, 6, 15))]
    result = mortgages.fit_frames(seen([*states, fix("later", date(2025, 6, 15))], 12))
    assert result["retention_rate"].standing == "failed"
    assert result["retention_rate"].conf_high == pytest.approx(3 / 20, abs=1e-4)


def test_an_end_date_alone_is_enough_to_count_who_stayed():
    end = date(2023, 6, 15)
    loans = seen([*refixes("a", end), *leaves("b", end)], 12).drop("fixed_months")
    assert mortgages.fit_frames(loans)["retention_rate"].estimate == 0.5


def test_a_start_date_that_renewals_do_not_update_is_not_believed():
    end = date(2023, 6, 15)
    loans = seen([*refixes("a", end), *leaves("b", end)], 12)
    stale = loans.with_columns(fixed_start_date=date(2018, 6, 15))
    assert outcomes(mortgages.fit_frames(stale)) == {"refixed": 1, "left": 1}


def test_money_is_on_the_parts_that_fall_due_together():
    end = date(2023, 6, 15)
    states = [row for part in "abc" for row in refixes(part, end, customer_id="one")]
    states.append(fix("not due", date(2027, 1, 1), customer_id="one"))
    result = mortgages.fit_frames(seen(states))
    assert (result.diagnostics["households_due"], result.diagnostics["loan_size"]) == (1, 300_000)


def test_a_thirty_year_book_is_told_that_this_is_not_its_model():
    states = [
        fix(f"l{k}", date(2040 + k, 5, 1), fixed_months=360, maturity_year=2040 + k)
        for k in range(13)
    ]
    with pytest.raises(FitError, match="US thirty-year book"):
        mortgages.fit_frames(seen(states, 12))
    few_reset = mortgages.fit_frames(seen([*states, *refixes("arm", date(2023, 6, 15))], 12))
    assert "US thirty-year book" in few_reset.warnings[0]


@pytest.fixture(scope="module")
def priced_on_risk():
    """Renewals pay 0.3 more, and a high ratio 0.8 more. Most new loans have one. Two parts each."""
    rows = [
        (f"{month} {renews} {ltv} {k}", part, month, renews, ltv)
        for month, renews, ltv, part in product(range(1, 13), (False, True), (0.55, 0.9), "xy")
        for k in range(3 if renews == (ltv < 0.8) else 1)
    ]
    names = ["customer_id", "part", "month", "is_renewal", "loan_to_value"]
    is_high = pl.col("loan_to_value") > 0.8
    return pl.DataFrame(rows, names, orient="row").with_columns(
        account_id=pl.col("customer_id") + pl.col("part"),
        snapshot_date=START,
        balance=125_000,
        fixed_end_date=pl.date(2027, "month", 1),
        fixed_months=60,
        price_band=is_high.replace_strict({True: "B", False: "A"}),
        rate=0.03 + pl.col("month") / 1500 + 0.003 * pl.col("is_renewal") + 0.008 * is_high,
    )


@pytest.mark.parametrize("unknown", ["price_band", "loan_to_value"])
def test_either_measure_of_risk_gives_the_premium_on_the_households_balance(
    priced_on_risk, unknown
):
    result = mortgages.fit_frames(priced_on_risk.drop(unknown))
    assert result["renewal_premium"].estimate == pytest.approx(0.3)
    assert result["renewal_premium_yearly"].estimate == pytest.approx(750)
    assert result["renewal_premium"].standing == "measured"


@pytest.mark.parametrize(
    "ratio", [pl.lit(None), pl.lit(0.8), pl.when(~pl.col("is_renewal")).then("loan_to_value")]
)
def test_without_one_for_both_kinds_the_premium_fails(priced_on_risk, ratio):
    loans = priced_on_risk.drop("price_band").with_columns(loan_to_value=ratio)
    result = mortgages.fit_frames(loans)
    assert result.failures == ["like_loans"]
    assert result["renewal_premium_yearly"].standing == "failed"
    assert not any("Renewing customers paid" in finding for finding in result.findings)


def test_a_band_that_explains_nothing_leaves_the_premium_untested(priced_on_risk):
    loans = priced_on_risk.drop("loan_to_value").with_columns(price_band="part")
    assert mortgages.fit_frames(loans)["renewal_premium"].standing == "untested"
