"""Simulated towns whose people choose machines by rules that are not the model's.

Nothing here is imported from bankmicro. One bank, "us", has 60 machines whose volumes are known,
and more whose volumes are kept back. No table shows where people work.
"""

import copy
from dataclasses import dataclass

import numpy as np
import polars as pl

KM = 1 / 111.195
INTERCHANGE = 0.35
BANKS = 7  # the first is ours


@dataclass
class Scene:
    """Distances are from homes, and from those homes' workplaces, to machines."""

    km: np.ndarray
    work_km: np.ndarray
    owner: np.ndarray  # a bank, or -1 for a shop
    fee: np.ndarray
    at_branch: np.ndarray
    between: np.ndarray
    rng: np.random.Generator


def cheapest(scene, bank):
    """Each person takes the machine that costs least in fuel and fees, or goes without."""
    fee, shares = scene.fee * (scene.owner != bank), np.zeros_like(scene.km)
    for per_km in (0.3, 0.6, 1.2, 2.5):
        for _ in range(3):
            cost = per_km * scene.km * scene.rng.lognormal(0, 0.25, scene.km.shape) + fee
            shares[np.arange(len(cost)), cost.argmin(axis=1)] += 1 / (1 + cost.min(axis=1) / 8) / 12
    return shares


def gravity(scene, bank):
    """Huff's rule: everyone goes, drawn by size over the square of distance."""
    pull = (1 + scene.at_branch) * np.where(scene.owner == bank, 6, 1) / (scene.km + 0.5) ** 2
    return pull / pull.sum(axis=1, keepdims=True)


def commuting(scene, bank):
    """Two in five set out from work. They try the three nearest of their own bank's within 5 km,
    and failing those, or in a hurry, the three nearest of any."""

    def first_three(km):
        ranks = km.argsort(axis=1).argsort(axis=1)
        liked = np.select([ranks == 0, ranks == 1, ranks == 2], [0.6, 0.25, 0.15]) * (km < 99)
        return liked / np.maximum(liked.sum(axis=1, keepdims=True), 1e-9)

    def setting_out(km):
        own = 0.75 * first_three(np.where((scene.owner == bank) & (km < 5), km, 100))
        return own + 0.6 * (1 - own.sum(axis=1, keepdims=True)) * first_three(km)

    return 0.6 * setting_out(scene.km) + 0.4 * setting_out(scene.work_km)


def downtown(scene, bank):
    """Half set out from work, and all are drawn by a steep power of distance."""

    def setting_out(km):
        pull = np.where(scene.owner == bank, 6, 1) / (km + 1) ** 2.5
        return pull / pull.sum(axis=1, keepdims=True)

    return (setting_out(scene.km) + setting_out(scene.work_km)) / 2


def errands(scene, bank):
    """People go to a parade of shops within a soft radius, and there split among its machines."""
    together = scene.between < 0.4
    liking = np.where(scene.owner == bank, 1.0, 1 / (1 + scene.fee))
    pull = np.exp(-((scene.km / 4) ** 2)) + 0.05 * np.exp(-scene.km / 8)
    pull = pull / np.sqrt(together.sum(axis=1))
    share = liking * together.sum(axis=1) / (together @ liking)
    return pull / (0.1 + pull.sum(axis=1, keepdims=True)) * share * (0.3 + 0.7 * liking)


RULES = {rule.__name__: rule for rule in (gravity, errands, downtown, cheapest, commuting)}


def draw(rule, seed):
    """The model's frames, and each of our machines' withdrawals."""
    return build(rule, seed)[:2]


def build(rule, seed, known=60, kept_back=40, chance=0.2, candidates=False):
    """As `draw`, and a function that gives our true week with machines at other sites.

    `chance` is noise's share of the variance of log withdrawals. With `candidates`, the sites kept
    back have no machine.
    """
    rng = np.random.default_rng(seed)
    centres, sizes = rng.uniform(0, 70, (24, 2)), rng.pareto(1.2, 24).clip(max=15) + 1
    sizes, widths = sizes / sizes.sum(), 0.7 * np.sqrt(sizes)

    def in_towns(count, tightness, power=1.0):
        town = rng.choice(24, count, p=sizes**power / (sizes**power).sum())
        return centres[town] + rng.normal(size=(count, 2)) * widths[town, None] * tightness

    def apart(one, other):
        return np.hypot(*(one[:, None] - other).transpose(2, 0, 1))

    homes = np.vstack([in_towns(300, 1.5), rng.uniform(0, 70, (100, 2))])
    people = rng.integers(500, 2000, len(homes))
    jobs = in_towns(60, 0.7, 1.3)
    work = jobs[(apart(homes, jobs) / 8 - rng.gumbel(size=(len(homes), 60))).argmin(axis=1)]
    ours = known + kept_back
    owner = np.concatenate([np.zeros(ours, int), rng.integers(1, BANKS, 130), np.full(60, -1)])
    at_branch = (owner >= 0) & (rng.random(len(owner)) < np.where(owner == 0, 0.5, 0.8))
    places = in_towns(len(owner), 1.0, 0.8)
    fee = np.append(rng.choice([2.5, 3.0, 3.5], BANKS), 3.5)[owner]
    km = apart(homes, places)
    number = np.arange(len(owner))
    has_atm = ~((number >= known) & (number < ours) & candidates)
    at_branch &= has_atm

    # People bank with a branch nearby, which is where the deposits come from.
    pull = at_branch * rng.lognormal(0, 0.5, len(owner)) / (km + 3) ** 2
    pull /= pull.sum(axis=1, keepdims=True)
    cash = people * 0.4 * rng.lognormal(0, 0.2, len(homes))
    same_whims = copy.deepcopy(rng)

    def withdrawals(is_open, rng):
        """By each bank's customers, at each site."""
        away = np.where(is_open, 0, 1e4)
        between = apart(places, places) + away * (1 - np.eye(len(owner)))
        scene = Scene(km + away, apart(work, places) + away, owner, fee, at_branch, between, rng)
        by_home = [cash * pull[:, owner == b].sum(axis=1) for b in range(BANKS)]
        return is_open * np.array([by_home[b] @ RULES[rule](scene, b) for b in range(BANKS)])

    by_bank = withdrawals(has_atm, rng)
    expected = sum(by_bank)[:ours] + 10  # and a few passers-by
    noise = np.sqrt(chance / (1 - chance)) * np.log(expected[has_atm[:ours]]).std()
    luck = rng.lognormal(0, noise, ours)

    def week(changed=()):
        """Our fees less interchange paid, and our withdrawals. `changed` sites open or close."""
        is_open = has_atm ^ np.isin(ids, changed)
        own, *others = withdrawals(is_open, copy.deepcopy(same_whims))
        foreign = (sum(others)[:ours] + 10) * luck * is_open[:ours]
        income = foreign @ (fee[:ours] + INTERCHANGE) - INTERCHANGE * own[ours:].sum()
        return np.array([income, foreign.sum() + own[:ours] @ luck])

    def located(at, **columns):
        county = 19001 + 2 * (at[:, 0] > 35) + 4 * (at[:, 1] > 35)
        east = -94 + at[:, 0] * KM / np.cos(np.radians(42.3))
        place = {
            "county_fips": county.astype(str),
            "latitude": 42 + at[:, 1] * KM,
            "longitude": east,
        }
        return pl.DataFrame(place | columns)

    names = np.array(["us", *(f"bank{b}" for b in range(1, BANKS)), "shop"])[owner]
    ids = [f"m{n:03}" for n in range(len(owner))]
    truth = pl.DataFrame(
        {"site_id": ids[:ours], "withdrawals": expected * luck, "own": by_bank[0][:ours] * luck}
    ).with_columns(expected=expected, is_known=pl.int_range(ours) < known)
    sites = located(places, site_id=ids, owner_id=names, surcharge=fee)
    sites = sites.with_columns(has_atm=has_atm).join(
        truth.filter("is_known").select("site_id", "withdrawals"),
        "site_id",
        "left",
        maintain_order="left",
    )
    branches = located(places, bank_id=names, branch_id=ids, deposits=people @ pull * 20_000)
    frames = {
        "atm_sites": sites,
        "population_points": located(homes, point_id=np.arange(len(homes)), population=people),
        "branches": branches.filter(at_branch).with_columns(pl.col("deposits").round(), year=2024),
    }
    return frames, truth, week


def errors(frames, truth, forecasts):
    """Median errors at the machines kept back: of `forecasts`, the median machine, and a line in
    the logs of nearby population at whichever radius suits the known machines best."""
    ours = truth.join(frames["atm_sites"].drop("withdrawals"), "site_id").join(forecasts, "site_id")
    points = frames["population_points"]
    north, east = (
        ours[n].to_numpy()[:, None] - points[n].to_numpy() for n in ("latitude", "longitude")
    )
    km = np.hypot(north, east * np.cos(np.radians(42.3))) / KM
    known, logs = ours["is_known"].to_numpy(), np.log(ours["withdrawals"].to_numpy())
    nearby = [np.log(100 + (km < r) @ points["population"].to_numpy()) for r in (1, 2, 3, 5, 10)]
    lines = [np.polyval(np.polyfit(x[known], logs[known], 1), x) for x in nearby]
    line = min(lines, key=lambda line: ((line - logs)[known] ** 2).sum())
    guesses = (np.log(ours["transactions"].to_numpy()), np.median(logs[known]), line)
    return [float(np.median(np.abs(np.exp(guess - logs) - 1)[~known])) for guess in guesses]
