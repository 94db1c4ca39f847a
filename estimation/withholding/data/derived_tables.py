"""The rows of the two tables that a refresh builds."""

from __future__ import annotations

import polars as pl

from ....store.derivation import Inputs
from ..economics.law import TaxLaw
from ..economics.payroll import TAXES, job_years, paydays, taxed
from ..options import Filer
from .validation import as_money


def _law(inputs: Inputs) -> TaxLaw:
    filer = {name: inputs.values[f"withholding_{name}"] for name in Filer.model_fields}
    return TaxLaw(
        inputs.scan("tax_years").collect(), inputs.scan("tax_brackets").collect(), **filer
    )


def gross_paychecks(inputs: Inputs) -> pl.DataFrame:
    law = _law(inputs)
    frequencies = inputs.scan("pay_streams").select("stream_id", "frequency")
    joined = inputs.scan("paychecks").join(frequencies, on="stream_id")
    paychecks = joined.sort("posted_date", "account_id").collect()
    if paychecks.is_empty():
        return pl.DataFrame()
    return taxed(paydays(paychecks), law, are_net=True).with_columns(
        as_money(pl.col("gross", *TAXES, "net")),
        problem=pl.when(pl.col("gross").is_null()).then(pl.format("no tax table for {}", "year")),
    )


def excess_withholding(inputs: Inputs) -> pl.DataFrame:
    rows = inputs.scan("gross_paychecks").collect()
    if rows.is_empty():
        return pl.DataFrame()
    rows = rows.with_columns(
        (pl.col("gross", "federal_tax") * 100).cast(pl.Int64),
        job=pl.col("stream_id"),
        year=pl.col("posted_date").dt.year(),
    )
    amounts = pl.col("gross", "federal_tax", "mean_paycheck", "paycheck_sd", "excess_withholding")
    return job_years(rows, _law(inputs)).with_columns(as_money(amounts * 100))
