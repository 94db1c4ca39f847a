"""Checks on the model's input frames, which may come from outside a store."""

from __future__ import annotations

import polars as pl

from ....store.errors import FitError, UsageError
from ...sample import as_floats, require_columns

_TEXT, _NUMBER, _FLAG = pl.String(), pl.Float64(), pl.Boolean()
_PLACE = {"latitude": _NUMBER, "longitude": _NUMBER}
_MEASURES = ("withdrawals", "own_withdrawals", "surcharge", "fixed_cost")
_BOUNDS = {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "population": (0, 1e9),
    "deposits": (0, 1e15),
    "withdrawals": (0, 1e6),
    "own_withdrawals": (0, 1e6),
    "surcharge": (0, 50),
    "fixed_cost": (0, 1e6),
}


def checked_sites(frame: pl.DataFrame | None) -> pl.DataFrame:
    optional: dict[str, pl.DataType] = {"has_atm": _FLAG, "is_withdrawn": _FLAG}
    optional |= dict.fromkeys(("owner_id", "county_fips", "branch_id", "site_name"), _TEXT)
    optional |= dict.fromkeys(("terminal_id", "address"), _TEXT)
    optional |= dict.fromkeys(_MEASURES, _NUMBER)
    sites = _checked(frame, "atm_sites", {"site_id": _TEXT, **_PLACE}, optional)
    _check_unique(sites, "atm_sites", "site_id")
    return sites.with_columns(pl.col("is_withdrawn").fill_null(False)).sort("site_id")


def checked_markets(frame: pl.DataFrame | None) -> pl.DataFrame:
    required = {"county_fips": _TEXT, "surcharge_ban": _FLAG}
    markets = _checked(frame, "atm_markets", required, {"cost_group": _TEXT})
    _check_unique(markets, "atm_markets", "county_fips")
    return markets


def checked_points(frame: pl.DataFrame | None) -> pl.DataFrame:
    """Points with residents. A county's tracts are dropped if it has finer points too."""
    required = {"county_fips": _TEXT, "population": _NUMBER, **_PLACE}
    points = _checked(frame, "population_points", required, {"area_kind": _TEXT, "load_id": _TEXT})
    is_tract = pl.col("area_kind").eq_missing("tract")
    wanted = (pl.col("population") > 0) & (~is_tract | is_tract.all().over("county_fips"))
    return points.filter(wanted).sort("county_fips", "latitude", "longitude", "population")


def checked_branches(frame: pl.DataFrame | None) -> pl.DataFrame:
    required = {"year": _NUMBER, "bank_id": _TEXT, "county_fips": _TEXT, "deposits": _NUMBER}
    named = dict.fromkeys(("branch_id", "bank_name", "address"), _TEXT)
    return _checked(frame, "branches", required, {**named, **_PLACE})


def _checked(
    frame: pl.DataFrame | None,
    table: str,
    required: dict[str, pl.DataType],
    optional: dict[str, pl.DataType],
) -> pl.DataFrame:
    """Exactly these columns, in these types. An optional one that was not given is null."""
    types = required | optional
    if frame is None:
        return pl.DataFrame(schema=types)
    require_columns(frame, required, table)
    columns = []
    for name, kind in types.items():
        if name not in frame.columns or frame[name].null_count() == frame.height:
            column = pl.repeat(None, frame.height, dtype=kind, eager=True).alias(name)
        else:
            column = _converted(frame[name], kind, table)
        if name in required and column.has_nulls():
            raise FitError(f"{table} has a row with no {name}. Fill it in, or leave the row out.")
        columns.append(column)
    return pl.DataFrame(columns)


def _converted(column: pl.Series, kind: pl.DataType, table: str) -> pl.Series:
    name = column.name
    if kind == _TEXT:
        if column.dtype.is_float():  # 14.0 would not match "14"
            raise UsageError(f'Column "{name}" of {table} holds {column.dtype}. Cast it to text.')
        text = column.cast(pl.String)
        return text.str.zfill(5) if name == "county_fips" else text
    numbers = as_floats(column)
    low, high = _BOUNDS.get(name, (-1e15, 1e15))
    allowed = numbers.is_in([0.0, 1.0]) if kind == _FLAG else numbers.is_between(low, high)
    if len(wrong := numbers.filter(~allowed)):
        expected = "true or false" if kind == _FLAG else f"from {low:g} to {high:g}"
        raise FitError(f"{table} has {name} {wrong[0]:g}, which must be {expected}.")
    return numbers.cast(kind)


def _check_unique(frame: pl.DataFrame, table: str, key: str) -> None:
    if len(repeated := frame[key].filter(frame[key].is_duplicated())):
        raise FitError(f"{table} has more than one row for {key} {repeated[0]}. Keep one.")
