"""A batch of text cells as typed rows, and the reason for each row that is not one."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial

import polars as pl

from ...store.errors import DataError
from ..config import Mapping, Source
from ..fields import Field
from ..readers.records import Batch
from ..values import labels, numbers
from ..values.dates import is_placeholder, parse_date
from ..values.labels import by_distinct, by_distinct_column
from ..values.times import from_unix, in_zone, read_times, split_stamps, utc_offsets
from .columns import Plan
from .kinds import code_key, with_kinds
from .spelling import Spellings, window_of

# A core that has closed its day posts to the next business day, which a holiday may put off.
_DAYS_AHEAD = 7
_NEVER_AHEAD = {
    "transactions": "posted_date",
    "accounts": "as_of_date",
    "stated_balances": "date",
    "ledger_totals": "date",
}


def latest_day() -> date:
    """The last day that is not in the future."""
    return date.today() + timedelta(_DAYS_AHEAD)


@dataclass(frozen=True)
class Fault:
    """Rows whose cell at `position` is wrong. `why` completes a sentence about the cell's text."""

    rows: pl.Series
    position: int | None
    texts: pl.Series
    why: Callable[[str], str]


def field_texts(
    rows: pl.DataFrame,
    field: Field,
    part: int,
    plan: Plan,
    source: Source,
    file: str,
    tidy: Collection[str] = (),
) -> pl.Series:
    """The cleaned text of a field's first column, or of a later one."""
    mapping = plan.fields[field.name]
    if places := plan.positions_of(field.name):
        texts = rows[str(places[part])]
        if texts.name in tidy and not (mapping.map or mapping.missing or source.missing):
            return from_unix(texts) if mapping.format == "unix" else texts
    else:
        texts = pl.Series([mapping.value or from_file_name(mapping, file)]).new_from_index(
            0, rows.height
        )
    if field.reads == "text":
        missing = mapping.missing or []
    else:
        usual = (
            labels.MISSING_CODES if field.reads in ("id", "code", "word") else labels.MISSING_VALUES
        )
        missing = next(m for m in (mapping.missing, source.missing, list(usual)) if m is not None)
    if mapping.map and (part == 0 or field.reads != "money"):
        known = {code_key(old): new for old, new in mapping.map.items()}
        texts = by_distinct(texts, lambda text: known.get(code_key(text), text), pl.String)
    texts = labels.cleaned(texts.cast(pl.String), missing)
    return from_unix(texts) if mapping.format == "unix" else texts


def from_file_name(mapping: Mapping, file: str) -> str | None:
    if mapping.file_name is None:
        return None
    if not (found := re.search(mapping.file_name, file.rpartition("/")[2])):
        raise DataError(
            f"its name does not match file_name = '{mapping.file_name}'. Rename it, or correct "
            "that setting.",
            file=file,
        )
    return found[1 if found.groups() else 0]


class Conversion:
    """One batch. Rows dated on one of the `far_days` are faults.

    `styles` are the sign styles, currencies, sign codes and zones met in each field. `sides` has
    the amounts of the debits and of the credits as they are written, where a mapping parts them.
    """

    def __init__(self, batch: Batch, spellings: Spellings, far_days: Collection[date] = ()) -> None:
        self._far_days = list(far_days)
        self.sides: dict[str, pl.Series] = {}
        texts, self._tidy, self._digits = batch.rows, batch.tidy, batch.digits
        self._texts, self._spellings = texts, spellings
        self._source, self._plan, self._where = spellings.source, spellings.plan, spellings.where
        self._time_in_date: pl.Series | None = None
        self.faults: list[Fault] = []
        self.styles: dict[str, set[str]] = defaultdict(set)
        fields = [self._source.target.fields[name] for name in self._plan.fields]
        self.rows = pl.DataFrame([texts["line"], *(self._read(f).alias(f.name) for f in fields)])
        if self._source.table == "transactions":
            self._finish_transactions()
        elif self._source.table == "loans":
            self._finish_loans()
        for field in fields:
            if field.required and self.rows[field.name].has_nulls():
                empty = self.rows[field.name].is_null()
                if "is_deleted" in self.rows.columns and field.name != "account_id":
                    empty &= ~self.rows["is_deleted"].fill_null(False)  # a key is enough
                self._fault(
                    field, 0, empty, None, f"the value is missing, and {field.name} is required"
                )

    def _text(self, field: Field, part: int = 0) -> pl.Series:
        return field_texts(
            self._texts, field, part, self._plan, self._source, self._spellings.file, self._tidy
        )

    def _fault(
        self,
        field: Field,
        part: int,
        rows: pl.Series,
        texts: pl.Series | None,
        why: str | Callable[[str], str],
    ) -> None:
        if rows.any():
            places = self._plan.positions_of(field.name)
            texts = pl.Series(dtype=pl.String).clear(len(rows)) if texts is None else texts
            explain = why if callable(why) else lambda _: why
            at = places[part] if places else None
            self.faults.append(Fault(rows.fill_null(False), at, texts, explain))

    def _checked(
        self,
        field: Field,
        part: int,
        texts: pl.Series,
        values: pl.Series,
        why: str | Callable[[str], str],
    ) -> pl.Series:
        if values.null_count() > texts.null_count():
            self._fault(field, part, values.is_null() & texts.is_not_null(), texts, why)
        return values

    def _read(self, field: Field) -> pl.Series:
        mapping = self._plan.fields[field.name]
        if field.reads in ("id", "code", "text"):
            return self._label(field, mapping)
        if field.reads == "money":
            return self._money(field, mapping)
        if field.reads == "date":
            return self._date(field, mapping)
        texts = self._label(field, mapping) if field.reads == "county" else self._text(field)
        if field.reads == "integer" and mapping.format:
            return self._date(replace(field, required=False), mapping).dt.year()
        if field.reads in ("integer", "real"):
            return self._number(field, mapping, 0, texts)
        if field.reads == "time":
            return self._time(field, mapping, texts)
        readers: dict[str, tuple[Callable[[str], object], str]] = {
            "word": (labels.read_word, ""),
            "kind": (
                labels.read_kind,
                f"is none of {', '.join(labels.KINDS)}. Translate it with map",
            ),
            "mcc": (partial(labels.read_digits, width=4, fewest=1), "is not a four-digit code"),
            "county": (labels.read_county, "is not a five-digit code"),
            "flag": (
                partial(labels.read_flag, true_values=mapping.true_values),
                "is neither yes nor no. List the values that mean yes in the column's true_values",
            ),
        }
        read, why = readers[field.reads]
        values = by_distinct(texts, read, pl.Boolean if field.reads == "flag" else pl.String)
        return self._checked(field, 0, texts, values, why)

    def _label(self, field: Field, mapping: Mapping) -> pl.Series:
        parts = [self._text(field, part) for part in range(len(mapping.columns) or 1)]
        parts = [part.str.strip_suffix(mapping.trim) if mapping.trim else part for part in parts]
        parts = [part.str.pad_start(mapping.pad, "0") if mapping.pad else part for part in parts]
        if field.reads != "id":
            if len(parts) == 1:
                return parts[0]
            joiner = " " if field.reads == "text" else "-"
            joined = pl.concat_str(parts, separator=joiner, ignore_nulls=True)
            return pl.select(joined).to_series().replace("", None)
        for part, texts in enumerate(parts):
            if texts.name not in self._digits or mapping.map:
                self._checked(field, part, texts, labels.undamaged(texts), labels.why_not_id)
        if len(parts) > 1:
            some = pl.select(pl.any_horizontal(t.is_not_null() for t in parts)).to_series()
            for part, texts in enumerate(parts):
                why = f"the cell is empty, and it is part of {field.name}"
                self._fault(field, part, some & texts.is_null(), None, why)
        key = labels.joined_key(parts)
        return mapping.prefix + key if mapping.prefix else key

    def _number(self, field: Field, mapping: Mapping, part: int, texts: pl.Series) -> pl.Series:
        marked = any(some.str.contains("[.,]").any() for some in (texts[:100], texts[100:]))
        mark = self._spellings.decimal_mark(field.name, part) if marked else "."
        reading = numbers.Reading(
            mark, mapping.decimals, mapping.scale, mapping.round, mapping.unsigned == "debit"
        )
        if field.reads == "real":
            values = self._checked(
                field, part, texts, numbers.read_real(texts, reading), "is not a number"
            )
        else:
            places = 2 if field.reads == "money" else 0
            values, styles = numbers.read_exact(texts, reading, places)
            self.styles[field.name] |= styles
            why = partial(numbers.why_not_exact, reading=reading, places=places)
            self._checked(field, part, texts, values, why)
        if field.bounds:
            low, high = field.bounds
            if field.name == "birth_year":
                values = values.set(values.is_in([0, 9999]), None)
            outside = ~values.cast(pl.Float64).is_between(low, high)
            is_share = field.name.endswith(("rate", "loan_to_value"))
            hint = " For a percentage, set scale = 0.01 in its mapping" * is_share
            why_outside = f"is outside {low:,g} to {high:,g}, the range of {field.name}.{hint}"
            self._fault(field, part, outside, texts, why_outside.removesuffix("."))
        return values.cast(pl.Int32, strict=False) if field.reads == "integer" else values

    def _money(self, field: Field, mapping: Mapping) -> pl.Series:
        texts = self._text(field)
        values = self._number(field, mapping, 0, texts)
        if mapping.debit_from is not None:
            credits = self._number(field, mapping, 1, self._text(field, 1))
            both = (values != 0) & (credits != 0)
            self._fault(field, 0, both, texts, "is a debit, but the row also has a credit")
            debits = self._as_debits(field, mapping, texts, values, values.is_not_null())
            if field.name == "amount":
                self.sides = {"debit": values, "credit": credits}
            credits = -credits if mapping.negative == "credit" else credits
            values = debits.zip_with((debits != 0).fill_null(False), credits).fill_null(debits)
        elif mapping.sign_from is not None:
            codes = self._texts[str(self._plan.positions[mapping.sign_from])]
            codes = codes if codes.name in self._tidy else labels.cleaned(codes, ())
            codes = codes.fill_null("")
            listed = {code_key(code): False for code in mapping.credit or ()}
            listed |= {code_key(code): True for code in mapping.debit or ()}
            otherwise = None if mapping.credit else False
            is_debit = by_distinct(
                codes,
                lambda code: listed.get(code_key(code), otherwise if code else None),
                pl.Boolean,
            )
            unknown = is_debit.is_null() & (values != 0)
            why = f"is listed under neither debit nor credit. Add it {self._where}"
            self._fault(field, 1, unknown, codes, why)
            self.styles["credit codes"] |= set(codes.filter(~is_debit & (values != 0)).unique())
            self.styles["debit codes"] |= set(codes.filter(is_debit).unique())
            debits = self._as_debits(field, mapping, texts, values, is_debit)
            if field.name == "amount":
                self.sides = {"credit": values.set(is_debit.fill_null(True), None)}
            credits = values.abs() if mapping.negative == "credit" else values
            values = debits.zip_with(is_debit.fill_null(False), credits)
        signs = [1] * len(mapping.add) + [-1] * len(mapping.subtract)
        for part, sign in enumerate(signs, len(mapping.names) - len(signs)):
            as_written = mapping.model_copy(update={"unsigned": None})
            extra = self._number(field, as_written, part, self._text(field, part)).fill_null(0)
            values = (values + extra if sign > 0 else values - extra).cast(numbers.CENTS)
        return -values if self._source.flip_signs else values

    def _as_debits(
        self, field: Field, mapping: Mapping, texts: pl.Series, values: pl.Series, rows: pl.Series
    ) -> pl.Series:
        if self.styles[field.name] & {"CR", "DR"}:  # among debits, DR is the plain case
            values = values.zip_with(~texts.str.contains("(?i)[CD]R|DB").fill_null(False), -values)
        if mapping.negative is None:
            why = (
                'is a debit and is negative too. Set negative = "debit" in its mapping if debits '
                'are written that way, or "reversal" if it gives money back'
            )
            self._fault(field, 0, rows & (values < 0), texts, why)
        if mapping.negative != "debit":
            return -values
        # In a column of negative debits, a positive one is money given back.
        is_signed = mapping.debit_from is not None and self._spellings.is_negative(field.name)
        return values if is_signed else -values.abs()

    def _date(self, field: Field, mapping: Mapping) -> pl.Series:
        texts, window = self._text(field), window_of(field)
        starts_run = (
            texts.ne_missing(texts.shift()).scatter(0, True) if len(texts) else texts.is_null()
        )
        days, runs = texts, texts.filter(starts_run)
        distinct = runs.unique().drop_nulls()
        if distinct.is_empty():
            return pl.Series(dtype=pl.Date).clear(len(texts))
        spelling, times = self._spellings.of_dates(field.name), None
        spelling = "YYYY-MM-DD" if spelling == "unix" else spelling
        if any(split_stamps(some)[1].count() for some in (distinct[:1000], distinct[1000:])):
            days, clocks = split_stamps(texts)
            spelling = re.sub(r"[ T:-]*%[HIT].*", "", spelling)
            times = by_distinct_column(clocks, read_times)
            self._fault(
                field, 0, times.is_null() & clocks.is_not_null(), texts, "has no valid time"
            )

        def read(text: str) -> date | None:
            day = parse_date(text, spelling, window)
            plausible = day and window.first <= day.year <= window.last
            return day if plausible and not is_placeholder(text, window) else None

        def why(text: str) -> str:
            if parse_date(split_stamps(pl.Series([text]))[0][0], spelling, window):
                return (
                    f"is not a believable date: {field.name} lies in {window.first} to "
                    f"{window.last}"
                )
            order = self._source.date_order
            hint = f' (date_order is "{order}")' if order else ""
            return f"is not a date in this column's spelling, {spelling}{hint}"

        if times is None and 8 * len(runs) < len(texts):  # in order of date, as most files are
            values = by_distinct(runs, read, pl.Date).gather(starts_run.cum_sum() - 1)
        else:
            values = by_distinct(days, read, pl.Date)
        if not field.required and values.null_count() > texts.null_count():
            texts = texts.set(
                by_distinct(days, partial(is_placeholder, window=window), pl.Boolean), None
            )
        self._checked(field, 0, texts, values, why)
        if times is not None:
            values, times = self._on_own_clock(field, mapping, texts, values, times)
            if field.name == "posted_date":
                self._time_in_date = times.set(times.to_physical() == 0, None)
        self._check_days(field, texts, values)
        return values

    def _on_own_clock(
        self, field: Field, mapping: Mapping, texts: pl.Series, days: pl.Series, times: pl.Series
    ) -> tuple[pl.Series, pl.Series]:
        offsets, written_in = utc_offsets(texts), mapping.zone
        if not written_in and any(
            re.search("(?i)(?<![a-z])(utc|gmt)", str(n)) for n in mapping.columns
        ):
            offsets = offsets.fill_null(0)
        if not (offsets.count() or written_in) or not self._spellings.has_clock(field.name):
            return days, times
        if self._source.time_zone:
            return in_zone(days, times, offsets, written_in, self._source.time_zone)
        self.styles[f"zones of {field.name}"] |= set(map(str, offsets.unique().drop_nulls()))
        return days, times

    def _check_days(self, field: Field, texts: pl.Series, days: pl.Series) -> None:
        source = self._source
        if field.name != _NEVER_AHEAD.get(source.table):
            return
        if "future_dates" not in source.allow:
            why = f'is in the future. If it is right, set allow = ["future_dates"] {self._where}'
            self._fault(field, 0, days > latest_day(), texts, why)
        if self._far_days:
            why = (
                "is far from every other date, as a mistyped year would be. If it is right, set "
                f'allow = ["far_dates"] {self._where}'
            )
            self._fault(field, 0, days.is_in(self._far_days), texts, why)

    def _time(self, field: Field, mapping: Mapping, texts: pl.Series) -> pl.Series:
        clocks = split_stamps(texts)[1].fill_null(texts)
        short = clocks.str.contains("^[0-9]{1,4}$") & ~clocks.str.contains("^0+$")
        if mapping.format is None and short.any() and not self._spellings.has_seconds(field.name):
            why = 'can be HHMM or HHMMSS. Set format = "%H%M" or "%H%M%S" in its mapping'
            self._fault(field, 0, short, texts, why)
        has_seconds = mapping.format not in ("%H%M", "HHMM")
        values = by_distinct_column(clocks, partial(read_times, has_seconds=has_seconds))
        return self._checked(field, 0, texts, values, "is not a time of day")

    def _finish_transactions(self) -> None:
        source, rows = self._source, self.rows
        fields, amount = source.target.fields, pl.col("amount")
        if self._time_in_date is not None and "posted_time" not in rows.columns:
            rows = rows.with_columns(posted_time=self._time_in_date)
        if "is_reversal" in rows.columns:
            if source.negate_reversals is None:
                why = (
                    "the row is a reversal. Set negate_reversals = true if reversals keep the sign "
                    f"of what they undo, or false if they have their own, {self._where}"
                )
                self._fault(fields["is_reversal"], 0, rows["is_reversal"], None, why)
            elif source.negate_reversals:
                rows = rows.with_columns(
                    amount=pl.when("is_reversal").then(-amount).otherwise(amount)
                )
        if "transaction_id" in rows.columns and source.id_scope == "day":
            day = pl.col("posted_date").dt.to_string("%Y%m%d-")
            rows = rows.with_columns(transaction_id=day + pl.col("transaction_id"))
        rows = with_kinds(rows, source)
        no_amount = pl.col("kind") == "inquiry"
        if "is_deleted" in rows.columns:
            ids = rows.get_column("transaction_id", default=rows["line"].clear(rows.height))
            why = "the row is a deletion, and has no transaction_id to say of what"
            self._fault(fields["is_deleted"], 0, rows["is_deleted"] & ids.is_null(), None, why)
        self.rows = rows.with_columns(
            amount.fill_null(pl.when(no_amount).then(pl.lit(0, numbers.CENTS)))
        )

    def _finish_loans(self) -> None:
        """Fill the start of the fixed period and the year of maturity, where other fields tell."""
        rows, months = self.rows, pl.col("fixed_months")
        filled = {}
        if {"fixed_end_date", "fixed_months"} <= set(rows.columns):
            back = pl.format("-{}mo", pl.when(months.is_between(1, 720)).then(months))
            filled["fixed_start_date"] = pl.col("fixed_end_date").dt.offset_by(back)
        if "maturity_date" in rows.columns:
            filled["maturity_year"] = pl.col("maturity_date").dt.year()
        self.rows = rows.with_columns(
            (pl.col(name).fill_null(value) if name in rows.columns else value).alias(name)
            for name, value in filled.items()
        )
