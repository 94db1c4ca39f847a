"""The `[sources.*]` tables of bankmicro.toml."""

from __future__ import annotations

import codecs
import hashlib
import json
import re
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

import polars as pl
from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from pydantic import StrictInt as Int

from ..store.errors import did_you_mean
from ..store.section import Section
from .fields import InputTable
from .tables import INPUT_TABLES, Kind


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _text(value: Any) -> Any:
    return value if isinstance(value, list | dict) else str(value)


def _pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
        pl.Series([""]).str.contains(pattern)
    except re.error, pl.exceptions.PolarsError:
        raise ValueError(f"{pattern!r} is not a regular expression without look-around") from None
    return pattern


def _encoding(name: str) -> str:
    name = {"ebcdic": "cp037", "ansi": "cp1252"}.get(name.lower(), name)
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f'"{name}" is no encoding. Try "utf-8", "cp1252" or "cp037"') from None


def _zone(name: str) -> str:
    try:
        pl.Series([0]).cast(pl.Datetime).dt.replace_time_zone(name or "?")
    except pl.exceptions.PolarsError:
        raise ValueError(f'"{name}" is no time zone. Try "America/New_York" or "UTC"') from None
    return name


Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]
Pattern = Annotated[str, AfterValidator(_pattern)]
Positive = Annotated[Int, Field(ge=1)]
Decimals = Annotated[Int, Field(ge=0, le=12)]
ColumnName = str | Positive  # a header, or a position from 1
DateOrder = Literal["mdy", "dmy", "ymd"]
DecimalMark = Literal[".", ","]
Zone = Annotated[str, AfterValidator(_zone)]
Columns = Annotated[list[ColumnName], BeforeValidator(_listed)]
# The guards that can be wrong, by what a source allows to overrule each.
Allowance = Literal[
    "currencies", "statuses", "fees", "future_dates", "far_dates", "similar_ids", "zones"
]


class Mapping(Section):
    """Where one field comes from, and how it is spelled."""

    columns: Columns = Field([], alias="from")
    value: Text | None = None
    file_name: Pattern | None = None
    format: str | None = None
    sign_from: ColumnName | None = None
    debit: Texts | None = None
    credit: Texts | None = None
    credit_from: ColumnName | None = None
    debit_from: ColumnName | None = None
    negative: Literal["debit", "credit", "reversal"] | None = None
    unsigned: Literal["debit", "credit"] | None = None
    add: Columns = Field(default_factory=list)
    subtract: Columns = Field(default_factory=list)
    decimals: Decimals = 0
    scale: Annotated[Decimal, Field(ge=-(10**9), le=10**9, decimal_places=9)] = Decimal(1)
    round: bool = False
    map: dict[str, Text] = Field(default_factory=dict)
    missing: Texts | None = None
    true_values: Texts | None = None
    prefix: str = ""
    pad: Annotated[Int, Field(ge=0, le=64)] = 0
    trim: str = ""
    zone: Zone | None = None
    optional: bool = False

    @classmethod
    def _expand(cls, shorthand: Any) -> Any:
        return {"from": shorthand}

    @property
    def names(self) -> list[ColumnName]:
        """Every column that it reads, the value's own first."""
        signs = (self.debit_from, self.credit_from, self.sign_from)
        return [*self.columns, *(n for n in signs if n is not None), *self.add, *self.subtract]

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        pair = self.credit_from or self.debit_from
        if sum(map(bool, [self.columns, self.value is not None, self.file_name, pair])) != 1:
            raise ValueError("give one of from, value, file_name, or credit_from with debit_from")
        if pair and not (self.credit_from and self.debit_from and self.sign_from is None):
            raise ValueError("credit_from and debit_from go together, and without sign_from")
        if self.sign_from is None and (self.debit or self.credit):
            raise ValueError("debit and credit need sign_from, the column that holds those codes")
        if self.sign_from is not None and not self.debit:
            raise ValueError(
                f'list the values of {self.sign_from} that mark a debit, as in debit = ["D"]'
            )
        if both := {c.upper() for c in self.debit or ()} & {c.upper() for c in self.credit or ()}:
            raise ValueError(f'"{both.pop()}" is listed as a debit and as a credit')
        if not self.scale:
            raise ValueError("scale cannot be zero")
        return self


class Code(Section):
    """What a transaction code means."""

    kind: Kind | None = None
    channel: str | None = None

    @classmethod
    def _expand(cls, shorthand: Any) -> Any:
        return {"kind": shorthand}


class SkipRule(Section):
    """Rows that are not to be loaded. Letter case and padding are ignored."""

    column: ColumnName = 1
    equals: Texts | None = None
    not_equals: Texts | None = None
    starts_with: Texts | None = None
    matches: Pattern | None = None

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        if sum(map(bool, [self.equals, self.not_equals, self.starts_with, self.matches])) != 1:
            raise ValueError("give one of equals, not_equals, starts_with or matches")
        return self


class LayoutField(Section):
    """A field of a fixed-width record. Without `start` it follows the one before."""

    name: str
    width: Positive
    start: Positive | None = None
    type: Literal["text", "zoned", "packed", "binary", "unsigned_binary"] = "text"
    decimals: Decimals = 0

    @property
    def is_bytes(self) -> bool:
        """Whether its bytes are no characters."""
        return self.type not in ("text", "zoned")

    @model_validator(mode="after")
    def _fits_a_word(self) -> Self:
        if self.type.endswith("binary") and self.width > 8:
            raise ValueError("width counts bytes: 2 for up to 4 digits, 4 for 9 and 8 for 18")
        return self


class ControlTotal(Section):
    """Where a control record holds a number: in a delimited field, or at a position."""

    field: Positive | None = None
    start: Positive | None = None
    width: Positive | None = None
    decimals: Decimals = 0
    type: Literal["zoned", "packed", "binary"] = "zoned"

    @classmethod
    def _expand(cls, shorthand: Any) -> Any:
        return {"field": shorthand}

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if bool(self.field) == bool(self.start) or bool(self.start) != bool(self.width):
            raise ValueError("give either field, or start with width")
        return self


class ControlRecord(Section):
    """A header or trailer record, and the totals that it claims."""

    starts_with: Annotated[Text, Field(min_length=1)]
    rows: ControlTotal | None = None
    lines: ControlTotal | None = None
    net: ControlTotal | None = None
    credits: ControlTotal | None = None
    debits: ControlTotal | None = None
    gross: ControlTotal | None = None


class Limits(Section):
    """Bounds far above real use, which stop a damaged file before it fills the memory."""

    line_bytes: Positive = 1 << 20
    columns: Positive = 10_000
    expansion: Positive = 250


# Settings that choose files or tolerate faults, and so cannot change a row that has loaded.
_NOT_MAPPING = {"files", "other_names", "allow", "limits"}
_NOT_MAPPING |= {"max_rejects", "max_removed", "max_age_days"}
_REPLACEABLE = ("transactions", "accounts", "account_holders")
_AMOUNT_KEYS = {"sign_from", "credit_from", "debit_from", "negative", "unsigned", "add", "subtract"}
_KEYS_BY_READING = {
    "money": _AMOUNT_KEYS | {"debit", "credit", "decimals", "scale", "round"},
    "real": {"decimals", "scale"},
    "integer": {"decimals", "scale", "round", "format"},
    "date": {"format", "zone"},
    "time": {"format"},
    "flag": {"true_values"},
    "id": {"prefix", "pad", "trim"},
    "code": {"pad"},
}


class Source(Section):
    """One kind of file, and how it maps to an input table."""

    table: str
    files: Texts
    format: Literal["delimited", "fixed", "excel", "parquet"] | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    separator: Annotated[str, Field(pattern=r"^[^\r\n]$")] | None = None
    quote: Annotated[str, Field(pattern=r"^[!-~]?$")] = '"'
    header: bool | list[str] | None = None
    skip_lines: Annotated[Int, Field(ge=0, le=1000)] = 0
    short_rows: bool = False
    sheet: str | Positive | None = None
    layout: list[LayoutField] = Field(default_factory=list)
    record_length: Positive | None = None
    descriptor_words: bool | None = None
    date_order: DateOrder | None = None
    time_zone: Zone | None = None
    decimal: DecimalMark | None = None
    missing: Texts | None = None
    flip_signs: bool = False
    negate_reversals: bool | None = None
    id_scope: Literal["account", "day"] | None = None
    mode: Literal["delta", "full"] = "delta"
    max_removed: Annotated[float, Field(ge=0, le=1)] = 0.1
    max_rejects: Annotated[Int, Field(ge=0)] = 0
    max_age_days: Annotated[float, Field(ge=0, le=36_500)] | None = None
    allow: Annotated[list[Allowance], BeforeValidator(_listed)] = Field(default_factory=list)
    columns: dict[str, Mapping] = Field(default_factory=dict)
    other_names: dict[str, Texts] = Field(default_factory=dict)
    codes: dict[str, Code] = Field(default_factory=dict)
    skip: dict[str, SkipRule] = Field(default_factory=dict)
    control_header: ControlRecord | None = None
    control_trailer: ControlRecord | None = None
    limits: Limits = Limits()

    @property
    def target(self) -> InputTable:
        return INPUT_TABLES[self.table]

    @property
    def fingerprint(self) -> str:
        """Changes when a file would load differently. The part after the dot is the code map's."""
        settings = self.model_dump(mode="json", exclude=_NOT_MAPPING, exclude_defaults=True)
        codes = settings.pop("codes", {})
        texts = (json.dumps(part, sort_keys=True).encode() for part in (settings, codes))
        return ".".join(hashlib.sha256(text).hexdigest()[:12] for text in texts)

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.table not in INPUT_TABLES:
            raise ValueError(
                f'there is no input table "{self.table}". {did_you_mean(self.table, INPUT_TABLES)}'
            )
        fields = self.target.fields
        for name, mapping in self.columns.items():
            if name not in fields:
                raise ValueError(
                    f'{self.table} has no field "{name}". {did_you_mean(name, fields)}'
                )
            usable = _KEYS_BY_READING.get(fields[name].reads, set())
            usable = usable | {"columns", "value", "file_name", "map", "missing", "optional"}
            if unusable := sorted(mapping.model_fields_set - usable):
                raise ValueError(f"{unusable[0]} does not apply to the field {name}")
            if mapping.optional and fields[name].required:
                raise ValueError(f"{name} is required, so it cannot be optional")
            if mapping.zone and not self.time_zone:
                raise ValueError(f"the zone of {name} needs time_zone, the bank's own")
            joins = fields[name].reads in {"id", "code", "text", "county"}
            if len(mapping.columns) > 1 and not joins:
                raise ValueError(f"{name} takes one column, not a list")
        if bool(self.layout) != (
            self.format == "fixed" if self.format else bool(self.layout or self.record_length)
        ):
            raise ValueError('format = "fixed" needs a layout, and no other format takes one')
        if self.mode == "full" and self.table not in _REPLACEABLE:
            raise ValueError(f'mode = "full" applies to {", ".join(_REPLACEABLE)} only')
        if self.table != "transactions" and (self.codes or self.id_scope):
            raise ValueError("codes and id_scope apply to transactions only")
        return self
