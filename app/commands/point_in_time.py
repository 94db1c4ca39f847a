"""Point-in-time features, from Python and from the command line."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...store.errors import DataError, UsageError, did_you_mean
from ..project.folder import Folder, Project, open_store
from .options import AsOf, Dir, MaxRows, Output, ResultShown, project_folder

if TYPE_CHECKING:
    import polars as pl


class DateOrder(StrEnum):
    MDY = "mdy"
    DMY = "dmy"
    YMD = "ymd"


def features_at(
    folder: Folder,
    customers_and_dates: pl.DataFrame | Iterable[tuple[str, date | str]],
    *,
    as_of: int | None = None,
) -> pl.DataFrame:
    """Each customer's features at the end of each date, from what had been posted by then.

    `customers_and_dates` is a Polars, pandas or Arrow frame with the columns `customer_id` and
    `date`, or pairs of the two. Its rows keep their order and their other columns. `as_of` names
    a snapshot, which limits the features to what had been loaded by then.
    """
    from ...features.point_in_time.requests import checked
    from ...features.point_in_time.serving import features

    return features(open_store(folder, as_of=as_of).built_in(), checked(customers_and_dates))


def features_command(
    context: typer.Context,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A CSV file with the columns customer_id and date."),
    ] = None,
    customers: Annotated[
        list[str] | None,
        typer.Option("--customer", metavar="ID", help="May be repeated. [default: all]"),
    ] = None,
    dates: Annotated[
        list[str] | None,
        typer.Option("--date", metavar="DATE", help="For each customer. May be repeated."),
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(help="Needed where the dates cannot show it.")
    ] = None,
    shown: ResultShown = None,
    output: Output = None,
    as_of: AsOf = None,
    max_rows: MaxRows = 100,
    folder: Dir = None,
) -> None:
    """Give customers' features as they stood on given dates."""
    import polars as pl

    from ...features.point_in_time.serving import features
    from ...store.query import run_query
    from ..output.export import deliver

    if file and customers:
        raise UsageError("Name the customers in a file or with --customer, not both.")
    if not file and not dates:
        raise UsageError("Give --date, or a file with the columns customer_id and date.")
    project = Project.at(project_folder(context, folder))
    store = open_store(project.root, as_of=as_of).built_in()
    if file:
        asked = _read_file(file, date_order, has_dates=not dates)
    elif customers:
        asked = pl.DataFrame({"customer_id": [customer.strip() for customer in customers]})
    else:
        asked = store.sql("SELECT DISTINCT customer_id FROM account_owners ORDER BY ALL")
    if dates:
        days = _read_dates(pl.DataFrame({"date": dates, "line": 0}), date_order).to_frame()
        asked = asked.join(days, how="cross", maintain_order="left_right")
    found = {"found": features(store, asked)}
    with run_query(store.root, store.manifest, "FROM found", frames=found) as result:
        deliver(result, project, shown, output, max_rows)


def _read_file(path: Path, order: DateOrder | None, has_dates: bool) -> pl.DataFrame:
    """A file's customers and dates, read as an extract is. Its other columns are kept as text."""
    import polars as pl

    from ...etl.config import Source
    from ...etl.readers import open_reader
    from ...etl.readers.records import plain
    from ...etl.readers.streams import Extract
    from ...etl.values import labels

    if not path.expanduser().is_file():
        raise UsageError(f"There is no file {path}. To name a customer, use --customer ID.")
    file, needed = str(path), ["customer_id", "date"] if has_dates else ["customer_id"]
    known = {plain(name): name for name in ("customer_id", "date")}
    source = Source(table="transactions", files=[file], header=True)
    with tempfile.TemporaryDirectory() as scratch:
        extract, where = Extract(path.expanduser(), file), "(or save it as a plain UTF-8 CSV file)"
        reader = open_reader(extract, source, list(map(plain, needed)), where, Path(scratch))
        names = [known.get(plain(n), n or f"column_{at + 1}") for at, n in enumerate(reader.header)]
        batches = [chunk() for chunk in reader.chunks(range(len(names)))]
    for name in [*needed, *names]:
        if name not in names:
            raise DataError(f'it has no column "{name}". {did_you_mean(name, names)}', file=file)
        if names.count(name) > 1:
            raise DataError(f'it has two columns "{name}". Rename one.', file=file)
    if "date" in names and not has_dates:
        raise UsageError(f"{file} has its own dates, so leave out --date.")
    for record in (record for batch in batches for record in batch.others if record.filled):
        raise DataError(f"{record.fault}. Mend that line.", file=file, line=record.line)
    empty = pl.DataFrame(
        schema={"line": pl.Int64, **{str(n): pl.String for n in range(len(names))}}
    )
    cells = pl.concat([empty, *(batch.rows for batch in batches)], how="diagonal")
    cells = cells.filter(pl.any_horizontal(pl.exclude("line").str.strip_chars() != ""))
    lines, rows = cells["line"], cells.drop("line").rename(lambda at: names[int(at)])
    rows = rows.with_columns(labels.cleaned(rows[name], ()) for name in needed)
    for name in needed:
        for at in labels.undamaged(rows[name]).is_null().arg_true():
            text = rows[name][at]
            problem = f'"{text}" {labels.why_not_id(text)}.' if text else "it is blank. Fill it in."
            raise DataError(problem, file=file, line=lines[at], column=name)
    if not has_dates:
        return rows
    return rows.with_columns(_read_dates(pl.DataFrame([rows["date"], lines]), order, file))


def _read_dates(rows: pl.DataFrame, order: DateOrder | None, file: str | None = None) -> pl.Series:
    """One spelling holds for all the dates. `rows` has each `date` as text, and its `line`."""
    import polars as pl

    from ...etl.mapping.spelling import window_of
    from ...etl.tables import TRANSACTIONS
    from ...etl.values.dates import Vote, parse_date

    def refusal(problem: str, line: int) -> Exception:
        if file is None:
            return UsageError(f"--date: {problem}")
        return DataError(problem, file=file, line=line, column="date")

    texts = rows.with_columns(pl.col("date").str.replace(r"[ T]0?0:00(?::00(?:\.0+)?)?$", ""))
    distinct = texts.group_by("date", maintain_order=True).agg(pl.len(), pl.col("line").min())
    vote = Vote(window_of(TRANSACTIONS.fields["posted_date"]), order and order.value)
    for text, count, line in distinct.iter_rows():
        vote.add(text, count, line)
    if doubt := vote.doubt():
        remedy = "Write the dates like 2025-03-31, or give --date-order mdy, dmy or ymd."
        raise refusal(f"{doubt[1]}. {remedy}", doubt[0])
    spelling, days = next(iter(vote.leaders()), "YYYY-MM-DD"), {}
    for text, _, line in distinct.iter_rows():
        days[text] = day = parse_date(text, spelling, vote.window)
        if day is None or not 1900 < day.year < 2200:
            raise refusal(f'"{text}" is not a date spelled {spelling}, with no time of day.', line)
    return texts["date"].replace_strict(days, return_dtype=pl.Date).cast(pl.Date)
