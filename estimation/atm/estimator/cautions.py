"""Warnings about what the parameters and the equilibria can be trusted for."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from ...results.result import Estimate
from ...results.summary import listed
from ...results.units import dollars
from ..data.region import Region
from ..economics.today import Today
from ..options import Options
from ..parameters import PAPER
from .identification import FEWEST_OF_EACH, FEWEST_SITES

# An interval whose ends differ by more than this factor leaves a parameter weakly identified.
WIDE = 4
_CITY, _AMPLE = 100_000, 1000
NOTHING_ESTIMATED = "Nothing was estimated: these figures come from supplied parameters."
SCALE_IS_OPEN = "These sites do not pin down the scale of volumes and dollars."
NO_FULL_LIKELIHOOD = (
    "Full maximum likelihood failed, since best responses did not converge at the two-step "
    "estimates from which it starts. The estimates shown are the two-step ones."
)
NOT_CONVERGED = (
    "The search for the likelihood's maximum did not converge, so the estimates and their "
    "intervals are unreliable. Supply the parameters that the data leave open, or load more sites."
)


def proviso(today: Today) -> str:
    """What no sum of money should be read without: the fees and costs that were not loaded."""
    sites, assumed = today.sites, []
    if today.only is None and not (sites["surcharge"].count() or sites["surcharge_ban"].all()):
        assumed.append(f"a surcharge of {dollars(today.demand().outlets.surcharges.max())}")
    if today.options.fixed_cost is None and not sites["fixed_cost"].count():
        assumed.append(f"a running cost of {dollars(today.every[0]['fixed_cost'])} a week")
    said = ["That leaves out the fees of other banks' customers."] * (today.only is not None)
    if assumed and today.by_volumes:
        said.append(f"It assumes {listed(assumed)}, as in 2002: load your own.")
    return " ".join(said)


def about_precision(
    found: Mapping[str, Estimate], open_ended: Collection[str]
) -> tuple[bool, list[str]]:
    """Whether the scale of volumes and dollars is weakly identified, and the warnings."""
    ends = {name: (e.conf_low or 0.0, e.conf_high or 0.0) for name, e in found.items()}

    def is_wide(name: str) -> bool:
        low, high = ends.get(name, (1.0, 1.0))
        ratio = math.exp(high - low) if name == "benefit" else max(low / high, high / low)
        return name in open_ended or ratio > WIDE

    def span(name: str) -> str:
        return f"{name} from {ends[name][0]:,.4g} to {ends[name][1]:,.4g}"

    warnings = []
    pair = ("benefit", "fixed_cost_sd")
    on_ridge = all(name in found for name in pair)
    if is_weak := on_ridge and ("benefit" in open_ended or is_wide("fixed_cost_sd")):
        scale = listed([span(name) for name in pair])
        warnings.append(
            f"The scale of volumes and dollars is weakly identified: the data allow {scale}. Entry "
            "shows only profit over the cost shock, so every volume, cost and surplus may be off "
            "by a large common factor, which moves rankings and percentage changes much less. "
            "Load machines' withdrawals, supply benefit or fixed_cost_sd, or load more counties."
        )
    for name in filter(is_wide, ("distance", "price", *(() if on_ridge else pair))):
        limit = ", which is as far as the search goes" if name in open_ended else ""
        warnings.append(f"Weakly identified: the data allow {span(name)}{limit}.")
    is_weak = is_weak or (not on_ridge and is_wide("benefit"))
    costs = [name for name in ("fixed_cost", "teller_cost", "deposit_cost") if name in found]
    if unsigned := [span(name) for name in costs if ends[name][0] <= 0 <= ends[name][1]]:
        warnings.append(
            f"Weakly identified, and not told apart from zero: {listed(unsigned)}. Supply your "
            "own figures if you have them."
        )
    return is_weak, warnings


def not_estimated(estimated: Collection[str], options: Options) -> dict[str, str]:
    """Where each of the paper's other parameters comes from."""
    given = [name for name in PAPER if name in options.supplied]
    rest = [name for name in PAPER if name not in estimated and name not in given]
    papers = "is the paper's, for rural Iowa and Minnesota in 2002"
    if estimated:
        borrowed = {name: f"The value of {name} {papers}." for name in rest}
        if {"teller_cost", "deposit_cost"} <= borrowed.keys():
            tellers = f"The cost of tellers {papers}."
            borrowed |= {"teller_cost": tellers, "deposit_cost": tellers}
        return borrowed | _supplied(given)
    return dict.fromkeys(rest, f"What was not supplied {papers}.") | _supplied(given)


def _supplied(names: Sequence[str]) -> dict[str, str]:
    return {name: f"The value of {name} was supplied." for name in names}


def about_supplied(estimated: Collection[str], options: Options) -> list[str]:
    borrowed = [name for name in PAPER if name not in estimated and name not in options.supplied]
    paper = "Gowrisankaran and Krainer's estimates for rural Iowa and Minnesota in 2002"
    if estimated:
        if not borrowed:
            return []
        return [
            f"These data cannot estimate {listed(borrowed)}, so the fit uses {paper}, and its "
            "intervals take them as known. price needs sites both under a ban and free of one, "
            "and the teller costs need branches with and without machines."
        ]
    sources = [f"your values of {listed(list(options.supplied))}"] if options.supplied else []
    sources += [f"{paper}{' for the rest' if sources else ''}"] if borrowed else []
    needs = (
        " Load your machines' withdrawals in atm_sites to fit demand to them. A fit to entry needs "
        f"has_atm at {FEWEST_SITES} or more sites under one rule of atm_markets, {FEWEST_OF_EACH} "
        f"with a machine and {FEWEST_OF_EACH} without."
    )
    said = f"No entry data were used: all figures rest on supplied parameters, {listed(sources)}."
    return [said + (needs if borrowed and options.method != "supplied" else "")]


def about_cities(estimated: Collection[str], options: Options, region: Region) -> list[str]:
    people = region.points.group_by("county_fips").agg(pl.col("population").sum())
    large = sorted(people.filter(pl.col("population") > _CITY)["county_fips"])
    if not large or "benefit" in estimated or options.benefit is not None:
        return []
    return [
        f"Over {_CITY:,} people live in {_counties(large)}, and the paper's largest has 47,000. "
        "Its benefit and distance can overstate volumes in cities several times over, the more so "
        "if rivals' machines are missing. Load your machines' withdrawals in atm_sites."
    ]


def about_sample(sites: int) -> list[str]:
    if sites >= _AMPLE:
        return []
    return [
        f"Only {sites:,} sites are behind most of the estimates. With under {_AMPLE:,}, intervals "
        "can be too narrow: in simulations with about 330, as few as 83% of them held the truth."
    ]


def about_bootstrap(converged: int, draws: int) -> list[str]:
    if converged == draws:
        return []
    return [
        f"{draws - converged:,} of {draws:,} bootstrap fits did not converge and were left out, so "
        "the standard errors may be too small."
    ]


def about_equilibria(unsettled: Sequence[str], several: Sequence[str]) -> list[str]:
    warnings = []
    if unsettled:
        warnings.append(
            f"Best responses did not converge in {_counties(unsettled)}, so the figures for them "
            "are not those of an equilibrium. This happens when fixed_cost_sd is very small."
        )
    if several:
        warnings.append(
            f"There are multiple equilibria in {_counties(several)}. The figures are those of the "
            "one that is reached from 60% entry, and full maximum likelihood presumes that one."
        )
    return warnings


def _counties(codes: Sequence[str]) -> str:
    return f"{len(codes):,} of the counties ({', '.join(codes[:5])}{', ...' * (len(codes) > 5)})"
