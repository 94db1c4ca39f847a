"""The model's tables in the store."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import Column, Schema


def _numbers(**descriptions: str) -> tuple[Column, ...]:
    return tuple(Column(name, "DOUBLE", text) for name, text in descriptions.items())


_YEAR = Column("year", "INTEGER", "The year that ends on 30 June.")
_BANK = Column("bank_id", "VARCHAR", "The bank.")
_COUNTY = Column("county_fips", "VARCHAR", "The county.")
_SCENARIO = Column("scenario", "VARCHAR", "The last scenario that wrote this table.")
_FIT = "`bankmicro fit deposits`, on data that support its cost stage"
_TOTALS = _numbers(
    deposits="Deposits in the fit's sample, in dollars.",
    markup="This year's spread less marginal cost, weighted by deposits.",
    expected_markup="The constant markup that would give the same value, weighted by deposits.",
    franchise_value="The present value of the markups on them, in dollars, before fixed costs.",
)

DEPOSIT_MARKUPS = Schema(
    "deposit_markups",
    "Each bank's cost, markup and franchise value in each county and year, from the last fit.",
    ("year", "county_fips", "bank_id"),
    (
        _YEAR,
        _COUNTY,
        _BANK,
        *_numbers(
            deposits="Its deposits there, in dollars.",
            carried_deposits="Last year's, with interest and with any branches that it bought.",
            share="Its share of the whole county's deposits.",
            hhi="The county's Herfindahl index, 0 to 10,000.",
            short_rate="The short rate over the year.",
            last_short_rate="The short rate over the year before.",
            deposit_rate="The rate that it paid.",
            promotional_rate="Its rate for new depositors. Null unless promotions is set.",
            spread="The short rate less the deposit rate.",
            salaries_per_employee="A cost shifter, winsorised. Null if it was not used.",
            premises_per_asset="A cost shifter, likewise.",
            overhead_per_asset="All non-interest expense over assets, used for want of those two.",
            over_65="The county's share of people over 65. Null if it was not used.",
            high_income="Its share of households above $50,000 a year, likewise.",
            internet="Its share of households with internet access, likewise.",
            sleepiness="The share of the county's depositors who did not shop.",
            active_share="The model's share of those who did, among the sample's banks.",
            quality="The log of that share if all the county's banks paid one rate.",
            marginal_cost="The net cost of a dollar of deposits for a year, apart from interest.",
            markup="The spread less the marginal cost.",
            new_depositor_markup="The same on new depositors. Null unless promotions is set.",
            expected_markup="The constant markup that would give the same franchise value.",
            franchise_value="The present value of its markups there, in dollars, this year's too.",
        ),
    ),
    _FIT,
)

BANK_FRANCHISE_VALUES = Schema(
    "bank_franchise_values",
    "deposit_markups, summed for each bank and year.",
    ("year", "bank_id"),
    (
        _YEAR,
        _BANK,
        Column("counties", "INTEGER", "Its counties in the sample."),
        *_TOTALS,
        *_numbers(
            franchise_value_low="The lower end of its 95% interval. Null with no replications.",
            franchise_value_high="The upper end.",
            range_low="The least value under the other assumptions of the diagnostic ranges.",
            range_high="The greatest.",
        ),
    ),
    _FIT,
)

COUNTY_FRANCHISE_VALUES = Schema(
    "county_franchise_values",
    "deposit_markups, summed for each county and year.",
    ("year", "county_fips"),
    (
        _YEAR,
        _COUNTY,
        Column("banks", "INTEGER", "Its banks in the sample."),
        *_numbers(hhi="Its Herfindahl index, 0 to 10,000."),
        *_TOTALS,
    ),
    _FIT,
)

DEPOSIT_SCENARIOS = Schema(
    "deposit_scenarios",
    "Each bank's markup and franchise value in each county, as fitted and under a scenario.",
    ("year", "county_fips", "bank_id"),
    (
        _SCENARIO,
        _YEAR,
        _COUNTY,
        _BANK,
        *_numbers(
            expected_markup="As fitted.",
            scenario_expected_markup="Under the scenario.",
            franchise_value="As fitted, in dollars.",
            scenario_franchise_value="Under the scenario, in dollars.",
        ),
    ),
    "`bankmicro counterfactual deposits`",
)

DEFAULT_PROBABILITIES = Schema(
    "default_probabilities",
    "Banks' risk-neutral chances of default in a year, with and without sleepy depositors.",
    ("year", "bank_id"),
    (
        _YEAR,
        _BANK,
        *_numbers(
            cds_spread="The mean spread over the year.",
            default_probability="What that spread implies.",
            asset_volatility="The s.d. of the return on a dollar of deposits that explains it.",
            value_lost="The share of the franchise value that the scenario takes away.",
            scenario_default_probability="The chance of default with what is left.",
        ),
    ),
    "`bankmicro counterfactual deposits default_risk`",
)

_PRODUCT = Column("product", "VARCHAR", "As in accounts, or unknown.")
_STUDY = "`bankmicro fit deposits`, with 13 months of balances"

DEPOSIT_STUDY = Schema(
    "deposit_study",
    "Each deposit product's run-off, betas and core share, from the last fit.",
    ("product",),
    (
        _PRODUCT,
        Column("date", "DATE", "The last month's end with its balances."),
        Column("accounts", "BIGINT", "Those with a balance above zero then."),
        *_numbers(
            balance="Their balance, in dollars. Overdrafts are not netted.",
            rate="The rate paid on it, weighted by balance.",
            decay_rate="The share of a fixed set of accounts' balance that is gone a year later.",
            closure_rate="The part of that which was in accounts that closed.",
            average_life="The area under the run-off curve, in years, up to 30.",
            beta_up="The long-run change in the rate for a unit rise in the short rate.",
            beta_down="The same for a fall. Each is null if the history has no such move.",
            lag_up="The mean months that a rise takes to be passed on.",
            lag_down="The same for a fall.",
            stable_share="The least share of a fixed set's balance ever left within a year.",
            core_share="That times 1 - beta_up, under the Basel caps. 0 for time deposits.",
            core_life="average_life, under the Basel caps.",
            uninsured_share="The share of the balance above its owners' insured limit.",
        ),
        Column("standing", "VARCHAR", "The worst standing of its life, betas and core share."),
    ),
    _STUDY,
)

DEPOSIT_RUNOFF = Schema(
    "deposit_runoff",
    "How much of a fixed set of accounts' balance is left, by product and vintage.",
    ("product", "vintage", "months"),
    (
        _PRODUCT,
        Column("vintage", "VARCHAR", "The opening year, or all for the curve of today's balance."),
        Column("months", "INTEGER", "Since the set was fixed."),
        Column("date", "DATE", "The month's end. Null for all, which pools every start."),
        *_numbers(balance="In dollars.", share_left="Of the balance when the set was fixed."),
        Column("is_projected", "BOOLEAN", "True beyond the span of the data."),
    ),
    _STUDY,
)

DEPOSIT_SHOCKS = Schema(
    "deposit_shocks",
    "The value and duration of each product's balance under parallel shocks to rates.",
    ("product", "shock_bp"),
    (
        _PRODUCT,
        Column("shock_bp", "BIGINT", "The shock, in basis points."),
        *_numbers(
            short_rate="After the shock, which stops at zero.",
            balance="Today's, in dollars.",
            value="The present value of its interest, costs and run-off: a liability.",
            premium="The balance less that value.",
            value_change="The value less that with no shock. A fall is the bank's gain.",
            duration="The share by which the value falls for a unit rise in rates, in years.",
            core_deposit_intangible="The premium's first ten years. 0 for time deposits.",
        ),
    ),
    "`bankmicro counterfactual deposits rate_shock`",
)

OUTPUTS: list[Schema] = [
    DEPOSIT_STUDY,
    DEPOSIT_RUNOFF,
    DEPOSIT_SHOCKS,
    DEPOSIT_MARKUPS,
    BANK_FRANCHISE_VALUES,
    COUNTY_FRANCHISE_VALUES,
    DEPOSIT_SCENARIOS,
    DEFAULT_PROBABILITIES,
]
TABLES: list[Definition] = []
