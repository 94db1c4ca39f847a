"""The ATM model's inputs: files as published, sites joined to branches, and bad data."""

import polars as pl
import pytest

from bankmicro.estimation import atm
from bankmicro.store.errors import FitError, UsageError

CENSUS = (
    "\ufeffSTATEFP,COUNTYFP,TRACTCE,BLKGRPCE,POPULATION,LATITUDE,LONGITUDE\r\n"
    "01,001,020100,1,575,+32.464466,-086.486302\r\n"
    "19,169,000100,2,1200,+42.030000,-093.620000\r\n"
)


def place(**columns):
    return pl.DataFrame(columns).with_columns(county_fips=pl.lit("19169"), longitude=-93.6)


@pytest.fixture
def given():
    """One degree of latitude is 111.195 km."""
    return {
        "atm_sites": place(
            site_id=["main", "store"],
            owner_id=["1", None],
            latitude=[42.001, 42.03],
            has_atm=[1, 0],
        ),
        "population_points": place(latitude=[42.0, 42.05, 42.2], population=[1000, 500, 200]),
        "atm_markets": pl.DataFrame({"county_fips": [19169], "surcharge_ban": [True]}),
        "branches": place(
            year=[2023, 2023, 2023, 2022],
            bank_id=["1", "1", "2", "3"],
            branch_id=["0", "7", "0", "0"],
            deposits=[50, 10, 40, 99],
            latitude=[42.0, 42.1, 42.2, 42.0],
        ),
    }


def fitted(given, table="atm_site_values", **options):
    found = atm.fit_frames(**given, **options)
    return {row["site_id"]: row for row in found.tables[table].to_dicts()}, " ".join(found.warnings)


def changed(given, table, **columns):
    return given | {
        table: given[table].with_columns(**{n: pl.Series(v) for n, v in columns.items()})
    }


def test_census_centers_load_as_published_and_once(project, loader_only):
    project.put("CenPop2020_Mean_BG.txt", CENSUS)
    project.put("resaved.csv", CENSUS.replace("01,001,020100", "1,1,20100").replace("+", ""))
    project.refresh()
    assert project.rows(
        "SELECT county_fips, population, latitude, longitude FROM population_points ORDER BY 1"
    ) == ["01001|575|32.464466|-86.486302", "19169|1200|42.03|-93.62"]


def test_sites_take_their_branches_and_the_rest_are_added(given):
    sites, warnings = fitted(given)
    assert {name: (row["is_branch"], row["has_atm"]) for name, row in sites.items()} == {
        "main": (True, True),
        "store": (False, False),
        "branch-19169-1-7": (True, None),
        "branch-19169-2-0": (True, None),
    }
    assert "No entry data were used" in warnings
    assert {row["parameter_source"] for row in sites.values()} == {"supplied"}
    assert fitted(given, unlisted_branches="atm")[0]["branch-19169-2-0"]["has_atm"] is True
    assert "branch-19169-3-0" in fitted(given, year=2022)[0]


def test_bands_by_hand(given):
    main = fitted(given, "atm_site_features")[0]["main"]

    def bands(name):
        return [main[f"{name}_{band}"] for band in ("500m", "4km", "10km", "25km")]

    assert bands("people") == [1000, 1000, 1500, 1700]
    assert bands("sites") == [0, 1, 1, 3]
    assert bands("own_sites") == [0, 0, 0, 1]
    assert bands("deposit_share") == pytest.approx([0.5, 0.5, 0.5, 1])


def test_a_branch_id_overrules_distance(given):
    sites, _ = fitted(changed(given, "atm_sites", branch_id=["7", None]))
    assert "branch-19169-1-0" in sites
    assert "branch-19169-1-7" not in sites


def test_tracts_are_not_added_to_block_groups(given):
    points = given["population_points"]
    both = pl.concat(
        points.with_columns(area_kind=pl.lit(kind)) for kind in ("tract", "block_group")
    )
    assert fitted(given | {"population_points": both})[0] == fitted(given)[0]


def test_a_withdrawn_site_is_left_out(given):
    assert "store" not in fitted(changed(given, "atm_sites", is_withdrawn=[None, True]))[0]


@pytest.mark.parametrize(
    ("table", "columns", "warning"),
    [
        ("atm_sites", {"owner_id": ["First Bank", None], "latitude": [42.0, 42.03]}, "bank_id, 1."),
        ("atm_sites", {"county_fips": ["19169", None]}, "They took the county of the nearest"),
        ("atm_sites", {"county_fips": ["19169", "19001"]}, "(19001) has no population points"),
        ("atm_markets", {"county_fips": ["19001"]}, "(19169) has no row in atm_markets"),
        ("branches", {"latitude": [42.0, None, 0.0, 42.0]}, "2 of 3 branches have no coordinates"),
        ("branches", {"deposits": [5e7, 1e7, 5e10, 1]}, "That of 2 has $50,000,000,000 in 19169"),
        ("population_points", {"population": [150_000, 1, 1]}, "overstate volumes in cities"),
        ("population_points", {"load_id": [1, 1, 2]}, "people are counted twice"),
    ],
)
def test_what_is_assumed_is_said(given, table, columns, warning):
    assert warning in fitted(changed(given, table, **columns))[1]


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("atm_sites", {"longitude": [-93.6, 93.6]}, "Site store .* lost minus sign"),
        ("atm_sites", {"latitude": [42.0, -93.6]}, "latitude -93.6, which must be from -90 to 90"),
        ("atm_sites", {"latitude": [42.0, float("nan")]}, "a row with no latitude"),
        ("atm_sites", {"site_id": ["a", "a"]}, "more than one row for site_id a"),
        ("atm_sites", {"has_atm": [2, 0]}, "has_atm 2, which must be true or false"),
        ("atm_sites", {"owner_id": [1.0, 2.0]}, "Cast it to text"),
        ("population_points", {"population": [0, 0, 0]}, "No population is loaded"),
        ("branches", {"deposits": [1, -1, 1, 1]}, "deposits -1"),
    ],
)
def test_bad_rows_are_refused(given, table, columns, message):
    with pytest.raises((FitError, UsageError), match=message):
        atm.fit_frames(**changed(given, table, **columns))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year": 1999}, "The years loaded: 2022, 2023"),
        ({"counties": "27"}, "counties names 27"),
        ({"counties": "Iowa"}, "neither a state's two digits"),
        ({"price": 1.2}, "price: it should be less than"),
    ],
)
def test_bad_options_are_refused(given, options, message):
    with pytest.raises((FitError, UsageError), match=message):
        atm.fit_frames(**given, **options)


def test_branches_and_people_are_enough(given):
    given |= {"atm_sites": None, "atm_markets": None}
    assert len(fitted(given, counties="19")[0]) == 3
    with pytest.raises(FitError, match="No county has both a site and people"):
        atm.fit_frames(**given)


def test_a_ban_on_real_geography_helps_consumers_and_hurts_firms(project, data, loader_only):
    project.put("centers.csv", data / "geography" / "block_group2020_IA_MN_WI_IL.csv")
    project.put("sod.csv.gz", data / "fdic" / "sod_2023_wi.csv.gz")
    project.refresh()
    assert project.rows(
        "SELECT sum(population) FROM population_points WHERE county_fips LIKE '19%'"
    ) == ["3190369"]  # Iowa in the 2020 census
    frames = {name: project.sql(f"FROM {name}") for name in ("population_points", "branches")}
    fit = atm.fit_frames(None, **frames, counties=["55023", "55043", "55123"])
    found = atm.counterfactual_frames(fit, None, **frames, scenario="ban")
    assert found["consumer_surplus_change"].estimate > 0
    assert found["producer_surplus_change"].estimate < 0
    assert found["atms_change"].estimate < 0
    assert "supplied parameters" in found.warnings[0]


def figures(sites, *names):
    return [sites[name][column] for name in names for column in ("transactions", "net_profit")]


def more(given, table, **columns):
    return given | {table: pl.concat([given[table], place(**columns)], how="diagonal_relaxed")}


@pytest.mark.parametrize(
    ("listed", "surveyed", "is_same"),
    [
        ("148 East 79th Street, Ames", "148 E. 79th St", True),
        ("Oak Bank - 2433 State Rt. 414", "2433 State Route 414", True),
        ("411 Fifth Ave", "411 5th Avenue, Suite 2", True),
        ("12 North St.", "12 North Street", True),
        ("12 North St.", "12 South Street", False),
        ("33 Main Street", "33 Lake Road", False),
        ("33 Main Street", "133 Main Street", False),
        ("Main office", "Main office", False),
    ],
)
def test_a_machine_is_at_the_branch_with_its_address(given, listed, surveyed, is_same):
    given = changed(given, "atm_sites", latitude=[42.015, 42.03], site_name=[listed, None])
    sites, _ = fitted(changed(given, "branches", address=[surveyed, None, listed, None]))
    assert (sites["main"]["is_branch"], "branch-19169-1-0" not in sites) == (is_same, is_same)


def test_a_machine_on_its_branch_takes_the_branchs_county(given):
    given = more(given, "population_points", latitude=[41.99], population=[1])
    given = changed(given, "population_points", county_fips=["19169"] * 3 + ["19001"])
    sites, _ = fitted(changed(given, "atm_sites", county_fips=["19001", "19169"]))
    assert sites == fitted(given)[0]


def test_a_withdrawn_machine_leaves_its_branch_without_one(given):
    gone, _ = fitted(
        changed(given, "atm_sites", is_withdrawn=[True, None]), unlisted_branches="atm"
    )
    closed = changed(given, "atm_sites", has_atm=[0, 0], latitude=[42.0, 42.03])
    assert gone["branch-19169-1-0"]["has_atm"] is False
    assert figures(gone, "store") == figures(fitted(closed, unlisted_branches="atm")[0], "store")


@pytest.mark.parametrize("in_regions", ["branches", "atm_sites", "population_points"])
def test_connecticuts_two_sets_of_codes_are_one_place(given, in_regions):
    moved = {
        name: frame.with_columns(county_fips=pl.lit("09110" if name == in_regions else "09003"))
        for name, frame in given.items()
    }
    allowed = given | {"atm_markets": None}
    sites, warnings = fitted(moved | {"atm_markets": None})
    assert figures(sites, "main", "store") == figures(fitted(allowed)[0], "main", "store")
    assert "planning regions" in warnings


def test_connecticut_is_refused_where_it_cannot_be_translated(given):
    given = {n: frame.with_columns(county_fips=pl.lit("09003")) for n, frame in given.items()}
    with pytest.raises(FitError, match="would count twice"):
        fitted(changed(given, "population_points", county_fips=["09003", "09003", "09110"]))
    with pytest.raises(FitError, match="Load branches with coordinates"):
        fitted(changed(given, "branches", county_fips=["09110"] * 4, latitude=[None] * 4))


@pytest.mark.parametrize(
    ("bank", "branch", "deposits", "added"),
    [
        ("9", "1", 1, {"branch-19169-9-1"}),
        ("1", "7", 12, set()),
        ("1", "8", 90, {"branch-19169-1-8"}),
    ],
)
def test_one_row_of_a_later_year_leaves_the_other_branches(given, bank, branch, deposits, added):
    row = {"bank_id": [bank], "branch_id": [branch], "deposits": [deposits], "latitude": [42.15]}
    sites, warnings = fitted(more(given, "branches", year=[2024], **row))
    assert sites.keys() == fitted(given)[0].keys() | added
    assert "the rows of 2024 cover 1 of" in warnings


def test_a_whole_later_year_drops_the_banks_that_have_gone(given):
    sites, warnings = fitted(given)
    assert not any("-3-" in name for name in sites)
    assert "latest year" not in warnings


def test_a_head_office_counts_as_the_largest_ordinary_branch(given):
    booked, ordinary = (
        fitted(changed(given, "branches", deposits=[5e7, 1e7, amount, 1]))[0]
        for amount in (5e10, 5e7)
    )
    assert booked == ordinary


@pytest.mark.parametrize(("north", "county"), [(43.0, "19001"), (42.55, "19169")])
def test_a_site_among_another_countys_people_serves_them(given, north, county):
    given = more(given, "population_points", latitude=[north], population=[5000])
    given = changed(given, "population_points", county_fips=["19169"] * 3 + ["19001"])
    sites, warnings = fitted(more(given, "atm_sites", site_id=["away"], latitude=[north]))
    assert (sites["away"]["county_fips"], sites["away"]["transactions"] > 500) == (county, True)
    assert "Site away is" in warnings
