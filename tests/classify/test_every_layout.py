"""The same payment means the same in every bank's layout. All texts are made up."""

import polars as pl
import pytest

import bankmicro

ENTRY_LAYOUTS = """
{company:<16} {entry:<10} 7712009         WEB ID: 1234567890
ORIG CO NAME:{company} ORIG ID:123456 CO ENTRY DESCR:{entry} SEC:PPD IND NAME:PAT DOE
{company} DES:{entry} ID:7712009 INDN:PAT DOE CO ID:XXXXX12345 WEB
{company} {entry} 240304 7712009 PAT DOE
{company} {entry} 240304 xxxxx2009 DOE, PAT
ACH Electronic {side} - {company} {entry} 7712009
ACH {side} XXXXX2009 {company} {entry}
{company} {entry} ACH {side} xxxxxxx2009
ACH {side}, {company} {entry} 7712009
{way} from {company} {entry}
{company:<16} {entry:<10} ***********2009
{company} {entry}~ Future Amount: 12.5 ~ Tran: ACHDW
ACH Transaction - {company} {entry} 0012009 ACH {side}
{way} ACH {company} TYPE: {entry} ID: 1234567 CO: {company} NAME: PAT DOE
External {way} - {company} - {entry}
""".strip().split("\n")
# A sign, the company, the entry's description, and the flow and counterparty that they give.
ENTRIES = """
+|ZORK MILLS|PAYROLL|income|ZORK MILLS
+|ZORK MILLS|DIRECT DEP|income|ZORK MILLS
+|SSA TREAS 310|XXSOC SEC|income|SSA TREAS
+|IRS TREAS 310|TAX REF|tax_refund|IRS
+|VENMO|CASHOUT|person|
-|VENMO|PAYMENT|person|
-|PAYPAL|INST XFER|purchase|*
-|PAYPAL|ECHECK|purchase|*
+|PAYPAL|TRANSFER|person|PAYPAL
-|TARGET DEBIT CRD|ACH TRAN|purchase|TARGET
-|CHASE CREDIT CRD|EPAY|card_payment|CHASE
-|DISCOVER|E-PAYMENT|card_payment|DISCOVER
-|AMEX EPAYMENT|ACH PMT|card_payment|AMERICAN EXPRESS
-|CAPITAL ONE|MOBILE PMT|card_payment|CAPITAL ONE
-|SYNCHRONY BANK|CC PYMT|card_payment|SYNCHRONY
-|BLOOMINGDALES|ONLINE PMT|card_payment|BLOOMINGDALE'S
-|CAPITAL ONE|TRANSFER|own_transfer|CAPITAL ONE
+|ZORK BANK|EXT TRNSFR|own_transfer|ZORK BANK
-|VANGUARD BUY|INVESTMENT|investment|VANGUARD
+|FID BKG SVC LLC|MONEYLINE|investment|FIDELITY
-|ROBINHOOD|DEBITS|investment|ROBINHOOD
-|NELNET|STUDENT LN|loan|NELNET
-|PENNYMAC|CASH|loan|PENNYMAC
-|GEICO|PREM COLL|bill|GEICO
-|COMCAST|CABLE|bill|COMCAST
-|VERIZON WIRELESS|PAYMENTS|bill|VERIZON
-|ZORK WATER|PAYMENT|bill|ZORK WATER
-|IRS|USATAXPYMT|bill|IRS
"""
CARD_LAYOUTS = """
{shop} AMES IA                 03/04
Card Purchase With Pin 03/04 {shop} Ames IA Card 4412
PURCHASE AUTHORIZED ON 03/04 {shop} AMES IA S384070112233 CARD 4412
purchase authorized on xx/xx {shop} ames ia sxxxxxxxxxxxx card xxxx
CHECKCARD 0304 {shop} AMES IA 24692164064100012
{shop} 03/04 PURCHASE AMES IA
Mobile Purchase Sign Based 03/04 06:12p #4412 {shop} Ames IA 24065
DEBIT PURCHASE -VISA {shop:<22}AMES        IA
POS PURCHASE          POS99999999  4412001 {shop} AMES IA
{shop} AMES IA DEBIT CARD PURCHASE xxxxxxxxxxxxxxxx4412
DEBIT CARD PURCHASE, *****30012, AUT 030424 VISA DDA PUR {shop} AMES * IA
Digital Card Purchase - {shop} AMES, IA US
{shop:<25}AMES         IA
{shop} 120 MAIN ST AMES, IA, US
POS Debit - Visa Check Card 4412 - {shop} AMES IA
Point of Sale Debit L340 TIME 04:12 PM DATE 03-04 {shop} AMES IA
Withdrawal Debit Card {shop} AMES IA Date 03/04/24 24692164064 Card 4412
POS Withdrawal - {shop} 3991 OAK ST     WEST DES MOINIAUS - Card Ending In 4412
Loan Advance Credit Card Credit Card {shop} AMES IA
DBT CRD 1412 03/04/24 DJRZGGQY {shop} AMES IA C#4412
{shop} AMES IA C#4412 DBT CRD 1412 03/04/24 00412331
""".strip().split("\n")
# A shop as it is printed, and its flow, counterparty and category.
SHOPS = """
KROGER #412|purchase|KROGER|gas_grocery
GIANT 6516|purchase|GIANT|gas_grocery
CUMBERLAND FAR|purchase|CUMBERLAND FARMS|gas_grocery
SAM S CLUB|purchase|SAM'S CLUB|gas_grocery
CHICK-FIL-A #01123|purchase|CHICK-FIL-A|restaurants
SHAKESHACK|purchase|SHAKE SHACK|restaurants
TST* ZORK|purchase|ZORK|restaurants
SQ *ZORK COFFEE SHOP|purchase|ZORK COFFEE SHOP|restaurants
ZORK AND SONS HARDW|purchase|ZORK AND SONS HARDW|retail
ZORKDENTISTRY|purchase|ZORKDENTISTRY|health
SPOTIFY USA|purchase|SPOTIFY|utilities
GEICO *AUTO|bill|GEICO|financial
AFFIRM INC|loan|AFFIRM|
CASH APP*JO MARSH|person|JO MARSH|financial
"""


def table(text):
    return [line.split("|") for line in text.strip().split("\n")]


def entry_rows():
    for sign, company, entry, flow, party in table(ENTRIES):
        side, way = ("Credit", "Deposit") if sign == "+" else ("Debit", "Withdrawal")
        for layout in ENTRY_LAYOUTS:
            text = layout.format(company=company, entry=entry, side=side, way=way)
            yield "entry", f"{sign}47.31", text, flow, party, "*"


def card_rows():
    for shop, *wanted in table(SHOPS):
        for layout in CARD_LAYOUTS:
            yield "card", "-47.31", layout.format(shop=shop), *wanted


@pytest.fixture(scope="module")
def rows(new_project):
    names = ["rail", "amount", "description", "flow", "counterparty", "category"]
    wanted = pl.DataFrame([*entry_rows(), *card_rows()], names, orient="row")
    wanted = wanted.with_columns(account_id=pl.int_range(pl.len()).cast(pl.String))
    project = new_project()
    project.put(
        "transactions.csv",
        wanted.select("account_id", "amount", "description", posted_date=pl.lit("2024-03-05")),
    )
    project.refresh()
    found = bankmicro.open(project.root).sql("""
        SELECT flows.account_id, flows.flow, counterparty, category
        FROM transaction_flows AS flows LEFT JOIN spending USING (load_id, line)""")
    return wanted.join(found.fill_null(""), on="account_id", suffix="_found", maintain_order="left")


@pytest.mark.parametrize("column", ["flow", "counterparty", "category"])
def test_the_layout_changes_nothing(rows, column):
    wrong = rows.filter(pl.col(column) != "*", pl.col(column) != pl.col(f"{column}_found"))
    assert wrong.select("description", f"{column}_found").rows() == []


def test_the_holder_is_never_the_counterparty(rows):
    assert rows["description"].str.contains("DOE").sum() > 100
    assert not rows["counterparty_found"].str.contains(r"\b(?:PAT|DOE)\b").any()
