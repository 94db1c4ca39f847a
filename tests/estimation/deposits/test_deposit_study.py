"""The deposit study and `rate_shock`, on books made by rules of their own."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import bankmicro
from bankmicro.estimation import deposits
from bankmicro.estimation.deposits.outline import OUTLINE
from bankmicro.estimation.results.checks import STATED
from bankmicro.store.errors import FitError

ENDS = pl.date_range(date(2019, 12, 1), date(2024, 12, 1), "1mo", eager=True).dt.month_end()
MONTH = np.arange(len(ENDS))
CYCLE = np.interp(MONTH, [2, 4, 24, 38, 46, 56], [0.016, 0.001, 0.001, 0.05, 0.05, 0.035])
RISE = np.interp(MONTH, [20, 55], [0.001, 0.05])


def short_rate(path=CYCLE):
    return pl.DataFrame({"date": ENDS.dt.month_start(), "rate": path})


def paid(up, down, path=CYCLE, rise=(0.1,) * 10, fall=(0.6, 0.4), step=0.0001):
    """Rises and falls are passed on in the given monthly parts, and the rate is rounded."""
    moves = np.diff(path, prepend=path[0])
    changes = up * np.convolve(moves.clip(0), rise)[: len(path)]
    changes += down * np.convolve(moves.clip(None, 0), fall)[: len(path)]
    return ((0.013 + changes.cumsum()) / step).round() * step


def book(product, decay, rates, count=2000, closing=0.08, seed=0):
    """Accounts come, close, and meanwhile wander. `decay` may differ by month."""
    rng = np.random.default_rng(seed)
    came = rng.integers(-60, 58, count)
    went = came.clip(0) + rng.geometric(1 - (1 - closing) ** (1 / 12), count)
    drift = np.log((1 - np.broadcast_to(decay, len(ENDS))) / (1 - closing))[:, None] / 12
    steps = rng.normal(drift - 0.05**2 / 2, 0.05, (len(ENDS), count))
    balances = rng.lognormal(9, 0.8, count) * np.exp(steps.cumsum(axis=0))
    month, account = np.nonzero((MONTH[:, None] >= came) & (MONTH[:, None] < went))
    names = product + pl.int_range(count, eager=True).cast(pl.String)
    rows = {"account_id": names.gather(account), "date": ENDS.gather(month)}
    rows |= {"balance": balances[month, account].round(2), "interest_rate": rates[month].round(6)}
    opened = [date(2019 + (at + 11) // 12, (at + 11) % 12 + 1, 5) for at in came]
    closed = [ENDS[int(at)].replace(day=5) if at < len(ENDS) else None for at in went]
    dates = {"opened_date": opened, "closed_date": closed}
    return pl.DataFrame(rows), pl.DataFrame({"account_id": names, "product": product, **dates})


def study(*books, path=CYCLE, **more):
    months, accounts = (pl.concat(frames) for frames in zip(*books, strict=True))
    given = {"account_months": months, "accounts": accounts, "short_rate": short_rate(path)}
    return deposits.fit_frames(**given | more)


@pytest.fixture(scope="module")
def books():
    return book("checking", 0.1, paid(0.1, 0.2)), book("savings", 0.25, paid(0.55, 0.7), seed=1)


@pytest.fixture(scope="module")
def studied(books):
    return study(*books)


def test_decay_and_betas_are_recovered_for_each_product(studied):
    table = studied.tables["deposit_study"].sort("product")
    assert table["decay_rate"].to_list() == pytest.approx([0.1, 0.25], abs=0.02)
    assert table["closure_rate"].to_list() == pytest.approx([0.08, 0.08], abs=0.02)
    assert table["beta_up"].to_list() == pytest.approx([0.1, 0.55], abs=0.04)
    assert table["beta_down"].to_list() == pytest.approx([0.2, 0.7], abs=0.04)
    assert table.select("lag_up", "lag_down").row(1) == pytest.approx((4.5, 0.4), abs=1)
    assert table["average_life"][1] == pytest.approx(-1 / np.log(0.75), rel=0.1)
    assert table["standing"].to_list() == ["tested"] * 2
    assert (studied["decay_rate"].standing, studied["beta_up"].standing) == ("measured", "tested")
    assert not studied.failures


def test_a_vintage_is_a_fixed_set_of_accounts(books, studied):
    months, accounts = books[1]
    own = months.join(accounts.filter(pl.col("opened_date").dt.year() == 2021), on="account_id")
    totals = dict(own.group_by("date").agg(pl.col("balance").sum()).rows())
    row = studied.tables["deposit_runoff"].filter(product="savings", vintage="2021", months=24)
    left = totals[date(2023, 12, 31)] / totals[date(2021, 12, 31)]
    assert row.select("date", "share_left").row(0) == (date(2023, 12, 31), pytest.approx(left))


def test_a_history_with_no_fall_has_no_beta_down():
    jitter = RISE + 0.0002 * (-1) ** MONTH
    result = study(book("savings", 0.2, paid(0.5, 0.5, jitter), 300), path=jitter)
    assert result["beta_up"].estimate == pytest.approx(0.5, abs=0.04)
    assert "beta_down" not in result and result.tables["deposit_study"]["beta_down"].item() is None
    shocked = deposits.counterfactual_frames(result, "rate_shock")
    assert "no beta_down" in shocked["value_change_down_100"].basis


def test_a_last_year_unlike_the_others_fails_its_checks():
    rates = paid(0.3, 0.3) + 0.01 * (MONTH > 52)
    result = study(book("savings", np.where(MONTH > 48, 0.35, 0.1), rates))
    assert {"runoff_savings", "rate_savings"} <= set(result.failures)
    assert {result[name].standing for name in ("average_life", "beta_up", "core_share")} == {
        "failed"
    }
    assert result["decay_rate"].standing == "measured"
    shocked = deposits.counterfactual_frames(result, "rate_shock")
    assert shocked["duration"].standing == "failed"
    assert not any("duration of" in finding for finding in shocked.findings)


def test_a_history_of_todays_accounts_alone_fails(books):
    months, accounts = books[0]
    survivors = months.join(months.filter(date=ENDS[-1]), on="account_id", how="semi")
    assert study((survivors, accounts))["decay_rate"].standing == "failed"


def test_quarter_ends_and_carried_balances_do_not_look_like_loyalty(books):
    months, accounts = books[1]
    quarters = study((months.filter(pl.col("date").dt.month() % 3 == 0), accounts))
    assert quarters["decay_rate"].estimate == pytest.approx(0.25, abs=0.02)
    assert quarters["beta_up"].estimate == pytest.approx(0.55, abs=0.04)
    # Each account is carried flat before its first row and after its last.
    grid = accounts.select("account_id").join(ENDS.to_frame("date"), how="cross")
    carried = (
        grid.join(months, on=["account_id", "date"], how="left")
        .sort("date")
        .with_columns(
            pl.col("balance").forward_fill().backward_fill().over("account_id"),
            is_carried=pl.col("balance").is_null(),
        )
    )
    found, plain = study((carried, accounts)), study(books[1])
    assert found["decay_rate"].estimate == pytest.approx(plain["decay_rate"].estimate)
    assert found.diagnostics["study"] == plain.diagnostics["study"]


def test_a_retired_product_is_in_the_run_off_and_not_in_todays_balance(books):
    months, accounts = book("promotion", 0.2, paid(0.5, 0.5), 300)
    months = months.filter(pl.col("date") <= ENDS[30])
    closed = accounts.with_columns(pl.min_horizontal("closed_date", ENDS[31]))
    alone = study(books[0])
    listed = study(books[0], (months, closed))
    unlisted = study(*((m, a.drop("closed_date")) for m, a in (books[0], (months, closed))))
    for result in (listed, unlisted):
        assert result.diagnostics["study"]["balance"] == alone.diagnostics["study"]["balance"]
        assert result["decay_rate"].estimate > alone["decay_rate"].estimate + 0.01
    assert not listed.warnings and "promotion stop" in unlisted.warnings[0]
    late = study(books[0], (books[1][0].filter(pl.col("date") < ENDS[-1]), books[1][1]))
    assert late.tables["deposit_study"].height == 2 and "last stated" in late.warnings[0]


def test_years_whose_closed_accounts_were_purged_are_left_out(books):
    purged = books[1][1].filter(pl.col("closed_date") < date(2022, 7, 1))[10:]
    result = study(tuple(rows.join(purged, on="account_id", how="anti") for rows in books[1]))
    assert result["decay_rate"].estimate == pytest.approx(0.25, abs=0.02)
    assert "before June 2022" in result.warnings[0] and not result.failures


def test_an_account_that_stops_appearing_has_gone_though_others_skip_a_month(books):
    months, accounts = books[1]
    patchy = months.filter(np.random.default_rng(0).random(months.height) > 0.05)
    carried = (
        accounts.select("account_id")
        .join(ENDS.to_frame("date"), how="cross")
        .join(patchy, on=["account_id", "date"], how="left")
        .sort("date")
        .with_columns(
            pl.col("balance").forward_fill().over("account_id"),
            is_carried=pl.col("balance").is_null(),
        )
    )
    result = study((carried, accounts.drop("closed_date")))
    assert result["decay_rate"].estimate == pytest.approx(0.25, abs=0.02)


def test_unusual_early_years_fail_the_life_and_can_be_left_out():
    surge = book("savings", np.where(MONTH < 24, -0.15, 0.2), paid(0.5, 0.5))
    result = study(surge)
    assert "study_from" in result["average_life"].basis
    assert result.diagnostics[STATED][result.findings[0]] == ["decay_rate"]
    years = [row["decay_rate"] for row in result.diagnostics["runoff_by_year"]]
    assert years == pytest.approx([-0.15, -0.12, 0.2, 0.2, 0.2], abs=0.04)
    life = study(surge, study_from="2021-12-31")["average_life"]
    assert life.standing == "tested"
    assert life.conf_low < -1 / np.log(0.8) < life.conf_high < 1.3 * life.conf_low


def test_a_miss_that_only_chance_excuses_tests_nothing():
    result = study(book("savings", np.where(MONTH > 48, 0.14, 0.08), paid(0.3, 0.3), 300))
    [check] = (check for check in result.checks if check.name == "runoff_savings")
    assert check.passed and abs(check.observed - check.predicted) > 0.25 * check.observed
    assert result["average_life"].standing == "untested"


def test_small_products_cannot_all_miss_unseen():
    jump = paid(0.3, 0.3) + 0.01 * (MONTH > 52)
    small = [book(f"{name}_", 0.1, jump, 40) for name in "abcdefghijkl"]
    result = study(book("savings", 0.1, paid(0.3, 0.3), 200), *small)
    assert result["beta_up_savings"].standing == "tested"
    assert result["beta_up"].standing == result["core_share"].standing == "failed"


def test_accounts_with_a_blank_rate_are_named_or_taken_to_bear_none(books):
    months, accounts = books[1]
    blank = pl.col("account_id").str.contains("[0-2]$")
    given = months.with_columns(pl.when(~blank).then("interest_rate")), accounts
    assert "blank_rates_are_zero" in study(given)["beta_up"].basis
    beta = study(given, blank_rates_are_zero=True)["beta_up"]
    assert (beta.estimate, beta.standing) == (pytest.approx(0.7 * 0.55, abs=0.04), "tested")


def test_the_answers_and_pictures_are_there_and_every_figure_has_a_unit(studied):
    shocked = deposits.counterfactual_frames(studied, "rate_shock")
    for answer in OUTLINE.answers:
        run = shocked if answer.scenario else studied
        assert any(answer.about in names for names in run.diagnostics[STATED].values())
        assert all(each.unit for each in (*run.estimates, *run.checks))
    for plot in OUTLINE.plots[:3]:
        row = (studied.diagnostics | shocked.diagnostics)[plot.table][0]
        assert {plot.by, plot.split or plot.by, *plot.series} <= row.keys()
    measured, *worse = shocked.diagnostics["value_ranges"]
    assert measured["premium"] == pytest.approx(shocked["premium"].estimate)
    assert worse[0]["premium"] < measured["premium"]
    assert worse[1]["value_change_up_200"] > measured["value_change_up_200"]


def steady(rows, **columns):
    """Accounts whose balances fall by a fifth a year to today's, at 1% plus 40% of the changes."""
    accounts = pl.DataFrame(rows, ["account_id", "product", "balance"], orient="row")
    path = {"date": ENDS, "left": 0.8 ** ((MONTH - 60) / 12)}
    months = accounts.join(
        pl.DataFrame(path | {"interest_rate": 0.01 + 0.4 * (RISE - 0.05) + 0.01}), how="cross"
    )
    return months.with_columns(pl.col("balance") * pl.col("left")), accounts.with_columns(**columns)


def test_the_value_and_the_duration_worked_by_hand():
    # $1,000 pays 2% with a beta of 0.4, and keeps q = 0.8^(1/12) of itself each month. At a market
    # rate y, depositors get (1 + r/12 - q) of each month's opening balance, a geometric series that
    # sums to 1000 (1 + r/12 - q) / (1 + y/12 - q). With 1 - q = 0.0184235 and y = 5%, that is
    # 1000 x 0.0200901 / 0.0225901 = 889.33. Its duration is (1/0.0225901 - 0.4/0.0200901) / 12 =
    # 2.030 years. At 7% and 2.8% it is 855.71. Ten years save 110.67 (1 - 0.8^10 / 1.647).
    result = deposits.counterfactual_frames(
        study(steady([("a", "savings", 1000.0)]), path=RISE), "rate_shock"
    )
    assert result["value"].estimate == pytest.approx(889.33, abs=0.05)  # less what is past 30 years
    assert result["duration"].estimate == pytest.approx(2.030, abs=0.005)
    assert result["value_change_up_200"].estimate == pytest.approx(855.71 - 889.33, abs=0.05)
    assert result["core_deposit_intangible"].estimate == pytest.approx(103.45, abs=0.01)
    # A margin of 300 bp becomes 325 on what stays.
    assert result["break_even_share"].estimate == pytest.approx(25 / 325)
    assert result.tables["deposit_shocks"]["shock_bp"].to_list() == list(range(-400, 401, 100))


def test_a_certificate_keeps_its_rate_until_it_matures_and_rates_stop_at_zero():
    fit = study(
        steady([("a", "time_deposit", 1000.0)], maturity_date=date(2025, 12, 15)), path=RISE
    )
    result = deposits.counterfactual_frames(fit, "rate_shock", short_rate=0.03)
    for shock, rate in ((0, 0.03), (200, 0.05), (-400, 0)):
        factors = (1 + rate / 12) ** -np.arange(1.0, 13)
        value = result.tables["deposit_shocks"].filter(shock_bp=shock)["value"].item()
        assert value == pytest.approx(1000 * (0.02 / 12 * factors.sum() + factors[-1]))
    assert result["core_deposit_intangible"].estimate == fit["core_share"].estimate == 0


def test_a_maturity_date_that_means_never_fixes_no_rate():
    fit = study(steady([("a", "savings", 1000.0)], maturity_date=date(2099, 12, 31)), path=RISE)
    value = deposits.counterfactual_frames(fit, "rate_shock")["value"]
    assert value.estimate == pytest.approx(889.33, abs=0.05)
    assert "No account with a balance ever closes" in value.basis


def test_a_lumpy_ladders_betas_are_those_of_the_rates_that_are_set():
    rng, board = np.random.default_rng(0), paid(0.8, 0.9, rise=(0, 0.5, 0.5))
    rows = [
        (f"cd{number}", ENDS[at], balance, board[max(at - (at - due) % 12, 0)])
        for number, (due, balance) in enumerate(zip(MONTH, rng.lognormal(10, 1.2, 61), strict=True))
        for at in range(61)
    ]
    months = pl.DataFrame(rows, ["account_id", "date", "balance", "interest_rate"], orient="row")
    result = study(
        (months, months.select(pl.col("account_id").unique(), product=pl.lit("time_deposit")))
    )
    betas = [result[name].estimate for name in ("beta_up", "beta_down")]
    assert betas == pytest.approx([0.8, 0.9], abs=0.04) and not result.failures
    # With no maturity dates, a shock reaches the balance over the year in which it renews.
    [product] = result.diagnostics["_study"]["products"]
    assert [product["responses"][0][at] for at in (0, 6, 12)] == pytest.approx(
        [0, 0.4, 0.8], abs=0.1
    )


def test_certificates_that_all_go_within_a_year_last_half_of_it():
    rows = [
        (str(came), ENDS[at], 100.0)
        for came in range(-11, 61)
        for at in range(max(came, 0), min(came + 12, 61))
    ]
    result = deposits.fit_frames(
        account_months=pl.DataFrame(rows, ["account_id", "date", "balance"], orient="row")
    )
    assert (result["decay_rate"].estimate, result["average_life"].estimate) == pytest.approx(
        (1, 0.5)
    )


def test_core_shares_keep_to_the_caps_and_insurance_goes_by_owner():
    rows = [("a", "checking", 2e5), ("b", "savings", 2e5), ("c", "checking", 6e5)]
    owners = {
        "customer_id": pl.Series(["ann", "ann", "firm"]),
        "holder_type": pl.Series(["individual", "individual", "business"]),
    }
    months, accounts = steady(rows, **owners)
    result = study((months, accounts), path=RISE)
    assert result["core_share"].estimate == pytest.approx(0.8 * (1 - 0.4))
    assert result["uninsured_share"].estimate == pytest.approx((150 + 350) / 1000)
    assert result["top_percent_share"].estimate == pytest.approx(0.6)
    free = study((months.with_columns(interest_rate=0.0), accounts), path=RISE)
    table = free.tables["deposit_study"].sort("product")
    assert table["core_share"].to_list() == pytest.approx([0.25 * 0.8 + 0.75 * 0.5, 0.7])
    assert table["core_life"][1] == pytest.approx(-1 / np.log(0.8), abs=0.01)


def test_what_the_study_lacks_is_named_and_can_be_supplied():
    months, accounts = steady([("a", "savings", 1000.0)])
    fit = study((months.drop("interest_rate"), accounts), path=RISE)
    assert "beta_up" not in fit and fit["core_share"].standing == "untested"
    with pytest.raises(FitError, match="no rate and beta for savings"):
        deposits.counterfactual_frames(fit, "rate_shock")
    supplied = deposits.counterfactual_frames(fit, "rate_shock", rate=0.02, beta=0.4)
    assert supplied["value"].estimate == pytest.approx(889.33, abs=0.05)
    assert supplied["value"].standing == "untested"
    with pytest.raises(FitError, match="13 months of balances"):
        study((months.tail(12), accounts))
    with pytest.raises(FitError, match="divide by 100"):
        study((months.with_columns(pl.col("interest_rate") * 100), accounts))


def test_the_bank_stands_beside_its_peers():
    # Five banks pay 10% to 50% of the short rate on $1,000.
    reports = [
        (
            str(bank),
            ENDS[int(at)],
            1000.0,
            bank * 100 / 12 * RISE[at - (at - 1) % 12 : at + 1].sum(),
        )
        for bank in range(1, 6)
        for at in MONTH[6::6]
    ]
    columns = ["bank_id", "report_date", "deposits", "deposit_interest_expense_ytd"]
    financials = pl.DataFrame(reports, columns, orient="row")
    result = study(steady([("a", "savings", 1000.0)]), path=RISE, bank_financials=financials)
    beta = result.diagnostics["peers"][1]
    assert (beta["bank"], beta["median"]) == pytest.approx((0.4, 0.3), abs=0.01)
    assert beta["peers"] == "5 of like size"


@pytest.mark.parametrize("day", ["0d", "-15d"])
def test_monthly_files_alone_give_the_study_and_the_shock_needs_no_fit(project, day):
    months, accounts = book("savings", 0.2, paid(0.4, 0.6), 150)
    card = pl.DataFrame({"account_id": "card", "date": ENDS, "balance": 9e6, "interest_rate": 0.2})
    stated = pl.when(pl.col("date") < ENDS[-1]).then(pl.col("date").dt.offset_by(day))
    rows = pl.concat([months, card]).with_columns(date=stated.otherwise("date"))
    project.put("stated_balances.csv", rows)
    project.put("accounts.csv", accounts.drop("closed_date"))
    project.put("accounts_cards.csv", "account_id,product\ncard,credit_card\n")
    project.put("short_rate.csv", short_rate())
    project.refresh()
    shocked = bankmicro.counterfactual("deposits", project.root, "rate_shock")
    bankmicro.fit("deposits", project.root)
    expected = study((months, accounts))
    columns = ["balance", "decay_rate", "average_life", "beta_up", "beta_down", "core_share"]
    found = project.sql("FROM deposit_study").select(columns).row(0)
    assert found == pytest.approx(expected.tables["deposit_study"].select(columns).row(0), rel=1e-4)
    again = bankmicro.counterfactual("deposits", project.root, "rate_shock")
    assert again.estimates == shocked.estimates
    assert shocked.fit_id is None and again.fit_id
