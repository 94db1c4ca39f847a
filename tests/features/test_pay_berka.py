"""Real pensions, with the column that names them hidden."""

import polars as pl

MAPPING = """
[sources.trans]
table = "transactions"
files = "inbox/trans.asc"
date_order = "ymd"

[sources.trans.columns]
account_id = "account_id"
posted_date = "date"
amount = { from = "amount", sign_from = "type", debit = ["VYDAJ", "VYBER"] }
transaction_id = "trans_id"
"""


def test_monthly_streams_cover_the_pensions(project, data):
    raw = (data / "berka" / "trans.asc").read_bytes()
    whole = raw[: raw.rindex(b"\n") + 1]
    key = pl.read_csv(whole, separator=";", infer_schema=False)
    pensions = key.filter(k_symbol="DUCHOD").filter(pl.len().over("account_id") >= 5)
    project.put("trans.asc", whole)
    for more in ("", 'tran_code = "operation"', 'description = "k_symbol"'):
        project.configure(MAPPING + more)
        project.refresh()
        found = project.sql(
            """SELECT transaction_id AS trans_id, s.income_type, frequency FROM income_payments
            JOIN income_streams s USING (stream_id) JOIN transactions USING (load_id, line)"""
        ).join(key, on="trans_id")
        covered = found.filter(frequency="monthly").join(pensions, on="trans_id", how="semi")
        assert covered.height >= 0.95 * pensions.height > 1000
        assert found.filter(income_type="pay", k_symbol="DUCHOD").is_empty()
        assert found.filter(income_type="pay", k_symbol="UROK").is_empty()
