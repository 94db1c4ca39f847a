"""The model's tables in the store."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import Column, Schema

BANDS = {"500m": 0.5, "4km": 4.0, "10km": 10.0, "25km": 25.0}


def _numbers(**described: str) -> tuple[Column, ...]:
    return tuple(Column(name, "DOUBLE", description) for name, description in described.items())


_SITE = Column("site_id", "VARCHAR", "The site. A branch that was not listed is branch-...")
_SITE_NAME = Column(
    "site_name",
    "VARCHAR",
    "As in atm_sites; an unlisted branch's address; or where a point of the grid lies.",
)
_COUNTY = Column("county_fips", "VARCHAR", "The county, which is the market.")
_OWNER = Column("owner_id", "VARCHAR", "The owner: a bank's bank_id.")
_OWNER_NAME = Column("owner_name", "VARCHAR", "The bank's name, where the owner has branches.")
_REGIME = Column("regime", "VARCHAR", "The policy, or today for each county's own rule.")
_SOURCE = Column(
    "parameter_source",
    "VARCHAR",
    "volumes, if demand was fitted to withdrawals; estimated, from entry; weak, if entry leaves "
    "the scale of dollars and volumes open; partly supplied; supplied; or failed, if a check did.",
)

SITE_VALUES = Schema(
    "atm_site_values",
    "What a machine at each site does for its owner in a week, with other machines as they are.",
    ("site_id",),
    (
        _SITE,
        _OWNER,
        _COUNTY,
        *_numbers(latitude="Degrees north.", longitude="Degrees east."),
        Column("has_atm", "BOOLEAN", "Whether it has a machine now. Null where that is not known."),
        *_numbers(
            transactions="Withdrawals at a machine here: as counted, or else forecast.",
            net_profit="The owner's profit with a machine here less that without, in dollars: "
            "revenue - lost_revenue + interchange_saved + teller_savings - fixed_cost.",
            net_profit_low="The lower end of its 95% interval, from the error of the estimates, "
            "of where its users would go and, in a fit to volumes, of a forecast.",
            net_profit_high="The upper end. Both are null where nothing was estimated, and at "
            "rivals' sites in a fit to volumes.",
        ),
        Column(
            "owner_rank",
            "INTEGER",
            "Its place by net_profit among its owner's sites, from 1. Null if the fit failed.",
        ),
        *_numbers(
            foreign_transactions="The withdrawals that are by other banks' depositors.",
            taken_from_own="The withdrawals that would have been at the owner's other machines.",
            surcharge="As posted, or else the usual posted one, or the model's. In dollars.",
            revenue="Interchange and surcharges on foreign_transactions.",
            lost_revenue="What the owner's other machines lose of these.",
            interchange_saved="Saved on its own depositors' use of rivals' machines.",
            teller_savings="Saved on withdrawals and deposits at tellers.",
            fixed_cost="The site's own, or else the usual one in atm_sites, or the mean.",
            chance_profitable="The chance that it pays once its own cost is known or, in a fit to "
            "volumes, its own volume.",
            entry_probability="Its chance of a machine if all firms chose afresh, in equilibrium. "
            "Null in a fit to volumes.",
        ),
        Column("is_branch", "BOOLEAN", "Whether it is one of its owner's branches."),
        Column("is_listed", "BOOLEAN", "False for a branch that is not in atm_sites."),
        _SITE_NAME,
        _OWNER_NAME,
        _SOURCE,
        Column(
            "standing", "VARCHAR", "That of transactions: measured, tested, untested or failed."
        ),
        *_numbers(
            transactions_low="The lower end of its 95% range, from the misses of forecasts.",
            transactions_high="The upper end. Both are null unless demand was fitted to volumes.",
            held_out_forecast="What was counted here, as forecast by a fit that left it out.",
        ),
    ),
    needs="`bankmicro fit atm`",
)

_BAND_COUNTS = {
    "people": "Residents",
    "sites": "Other sites",
    "deposit_share": "The share of the county's deposits at branches, this one included,",
    "own_sites": "The owner's other sites",
}
SITE_FEATURES = Schema(
    "atm_site_features",
    "What lies near each ATM site, in its own county.",
    ("site_id",),
    (
        _SITE,
        _COUNTY,
        *(
            Column(f"{name}_{band}", "DOUBLE", f"{what} within {km:g} km.")
            for name, what in _BAND_COUNTS.items()
            for band, km in BANDS.items()
        ),
    ),
    needs="`bankmicro fit atm`",
)

POLICY_COUNTIES = Schema(
    "atm_policy_counties",
    "Each county's expected week under each regime of the last ATM counterfactual.",
    ("regime", "county_fips"),
    (
        _REGIME,
        _COUNTY,
        *_numbers(
            people="Residents.",
            consumer_surplus="In dollars, with any tax that is handed back.",
            producer_surplus="Firms' profit, less the interchange of banks with no branch here.",
            total_surplus="The sum of the two.",
            atms="Machines.",
            bank_atms="Those of banks with a branch in the county.",
            nonbank_atms="The others.",
            transactions="Withdrawals at machines.",
            surcharge="The mean over machines, in dollars.",
        ),
        Column("converged", "BOOLEAN", "Whether best responses settled on an equilibrium."),
        Column("has_others", "BOOLEAN", "Whether another start led to another equilibrium."),
        _SOURCE,
    ),
    needs="`bankmicro counterfactual atm`",
)

POLICY_OWNERS = Schema(
    "atm_policy_owners",
    "Each owner's expected week under each regime of the last ATM counterfactual.",
    ("regime", "county_fips", "owner_id"),
    (
        _REGIME,
        _COUNTY,
        Column("owner_id", "VARCHAR", "The owner. Sites with none are added up in one row."),
        _OWNER_NAME,
        *_numbers(
            atms="Its machines.",
            transactions="Withdrawals at them.",
            profit="In dollars, after the interchange and tellers that its depositors cost it. "
            "Compare regimes: the level leaves out the rest of its business.",
        ),
        _SOURCE,
    ),
    needs="`bankmicro counterfactual atm`",
)

NETWORK_STEPS = Schema(
    "atm_network_steps",
    "Each change of the last network scenario, and its weekly effect after those before it.",
    ("step",),
    (
        Column("step", "INTEGER", "From 1."),
        Column("action", "VARCHAR", "open, close, open_branch or close_branch."),
        Column("site_id", "VARCHAR", "The site. A point of the grid is grid-..."),
        _COUNTY,
        *_numbers(
            latitude="Degrees north.",
            longitude="Degrees east.",
            transactions="The withdrawals that the site's machine gains, or if negative loses.",
            transactions_change="The change at all the owner's machines together.",
            profit_change="The change in the owner's profit, in dollars.",
            profit_change_low="The lower end of its 95% interval.",
            profit_change_high="The upper end. Both are null where nothing was estimated.",
        ),
        _SITE_NAME,
    ),
    needs="`bankmicro counterfactual atm network`",
)

NETWORK_SITES = Schema(
    "atm_network_sites",
    "The owner's machines before and after the last network scenario.",
    ("site_id",),
    (
        _SITE,
        _COUNTY,
        *_numbers(
            transactions_today="Withdrawals in a week. Zero where there is no machine.",
            transactions="The same after all the changes.",
        ),
        _SITE_NAME,
    ),
    needs="`bankmicro counterfactual atm network`",
)

OUTPUTS: list[Schema] = [
    SITE_VALUES,
    SITE_FEATURES,
    POLICY_COUNTIES,
    POLICY_OWNERS,
    NETWORK_STEPS,
    NETWORK_SITES,
]
TABLES: list[Definition] = []
