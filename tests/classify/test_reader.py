"""The layouts of descriptions, and what their words mean. All texts are made up."""

import polars as pl
import pytest

from bankmicro.classify.reader import read
from bankmicro.classify.reader.distinct import distinct, shapes

# Text, rail, merchant, ACH entry, receiver and place.
LAYOUTS = """
PURCHASE AUTHORIZED ON 03/04 Zork Bros Eagan MN S384063123456 CARD 1234|card|ZORK BROS|||EAGAN MN
PURCHASE WITH CASH BACK $ 40.00 AUTHORIZED ON 02/03 ZORK #1 AMES IA P00123|card|ZORK|||AMES IA
POS PURCHASE ON 02/03 @ 09:15 5411 ZORK 14 OAK ST AMES IA CARD NBR: -1234|card|ZORK|||AMES IA
CHECKCARD 0304 ZORK 866-555-0172 CA 24692164063 RECURRING|recurring_card|ZORK|||CA
ZORK DELI 01/02 #000123456 PURCHASE 12 OAK AVE AMES IA|card|ZORK DELI|||AMES IA
ZORK BROS AMES IA 01/02|card|ZORK BROS|||AMES IA
VISA DDA PUR AP - 469216 ZORK 00853 WEST HARTFORD * CT|card|ZORK|||WEST HARTFORD CT
POS Debit- Debit Card 1234 01-02-24 Zork Bros Ames IA|card|ZORK BROS|||AMES IA
ZORK BROS 01-02 AMES IA 1234 DEBIT CARD PURCHASE|card|ZORK BROS|||AMES IA
DEBIT CARD PURCHASE AT ZORK BROS, AMES, IA ON 010224 FROM CARD#: XXXX1234|card|ZORK BROS|||AMES IA
DBT CRD 1423 01/02/24 12345678 ZORK BROS AMES IA C#1234|card|ZORK BROS|||AMES IA
1234 DEBIT CARD PURCHASE XXXXX1234 ZORK BROS AMES IA|card|ZORK BROS|||AMES IA
DEBIT PURCHASE -VISA ZORK BROS AMES IA|card|ZORK BROS|||AMES IA
Withdrawal POS #123456 ZORK BROS AMES IA%% Card 15 #1111|card|ZORK BROS|||AMES IA
ZORK GAS DES:PAYMENT ID:77 INDN:PAT DOE CO ID:XXXXX12345 WEB|ach|ZORK GAS|PAYMENT|PAT DOE|
ORIG CO NAME:ZORK CO ORIG ID:123456 CO ENTRY DESCR:PAYROLL SEC:PPD \
IND NAME:PAT DOE TRN: 01TC|ach|ZORK|PAYROLL|PAT DOE|
Withdrawal ACH ZORK TYPE: LOAN PMTS ID: 12531 CO: ZORK NAME: DOE, PAT|ach|ZORK|LOAN PMTS|DOE, PAT|
ZORK MILLS DIR DEP 250307 004411 PAT DOE|ach|ZORK MILLS|DIR DEP|PAT DOE|
ZORK\u00a0MILLS\u00a0PAYROLL\u202fPPD ID: 1234567890|ach|ZORK MILLS|PAYROLL||
External Deposit CITY OF AMES  - PAYROLL|ach|CITY OF AMES|PAYROLL||
PAYPAL INST XFER 250307 ZORKSHOP PAT Q DOE|ach|ZORKSHOP||PAT Q DOE|
PAYPAL DES:INST XFER ID:ZORKSHOP INDN:PAT DOE CO ID:PAYPALSI77 WEB|ach|ZORKSHOP||PAT DOE|
Online Payment 1234567 To Oak Water District 01/02|bill_pay|OAK WATER DISTRICT|||
MONEY TRANSFER AUTHORIZED ON 10/06 Venmo *Jo Marsh VISA Direct NY S384 Card 1848|push|JO MARSH|||
Zelle payment to Jo Marsh JPM99a8bcdef||JO MARSH|||
Zelle Transfer Conf# xk2; MARSH, JO||MARSH, JO|||
Online Transfer to SAV ...1234 transaction#: 1234567 01/02|||||
ZORK FISH AND CHIPS||ZORK FISH AND CHIPS|||
MOBILE DEPOSIT : REF NUMBER :123456789012|check||||
"""

# A sign and a text, and what it means. A * marks a row that undoes another.
MEANINGS = """
-OVERDRAFT ITEM FEE|fee.overdraft
-OD ITEM CHG|fee.overdraft
-COURTESY PAY FEE|fee.overdraft
-NSF FEE - ITEM PAID|fee.overdraft
-OVERDRAFT FEE FOR A $9.00 ITEM - DETAILS: DAILY BREAD TRANSFER|fee.overdraft
-NSF FEE|fee.insufficient_funds
-OVERDRAFT RETURNED ITEM FEE|fee.returned_item*
-EXTENDED OVERDRAFT FEE|fee.continuous
-OVERDRAFT PROTECTION TRANSFER FEE|fee.protection
-OVERDRAFT INTEREST|interest.overdraft
-DEPOSITED ITEM RETURNED FEE|fee.other*
-MONTHLY MAINTENANCE FEE|fee.other
-NON-ZORK ATM FEE-WITH|fee.other
-FEE|fee
-OVERDRAFT TRANSFER TO CHECKING|own_transfer
+OVERDRAFT PROTECTION FROM SAVINGS|own_transfer
+ONLINE TRANSFER FROM DOE P SAVINGS XXXXXX4412 REF #IB0M3 TAX REFUND|own_transfer
-TRANSFER FROM X5514 TO X1752 MANAGEMENT FEE|own_transfer
-Transfer From Share 10 To Loan 80|loan
+Deposit from Rainy Day XXXXXXX4412|own_transfer
-To Travel Vault|own_transfer
-SYNCHRONY BANK TRANSFER PPD ID: 1234567890|own_transfer
-ELECTRONIC WITHDRAWAL DISCOVER|card_payment
-CHASE CREDIT CRDEPAY 7712|card_payment
+DIRECTPAY FULL BALANCE|card_payment
-SUPER ONE 120 MAIN ST AMES, IA, US|
-JANE SMITH OD EYE CARE|
-POS PURCHASE ZORK TRANSFER LINES|
-POS PURCHASE WATER STREET GRILL|
-POS PURCHASE INTEREST BOOKS|
-ZELLE TO DAVE|person
-Zelle payment to Jo Marsh for "late fee" Conf# ab12cd|person
+Cash App*Cash Out|person
+PAYPAL DES:TRANSFER ID:123456 INDN:PAT DOE CO ID:PAYPALSD11 PPD|person
-PAYPAL INST XFER 250307 ZORKSHOP PAT DOE|purchase
+MONEY TRANSFER AUTHORIZED ON 04/27 FROM Lyft Express Pay CA S387118045 CARD 7720|income.gig
+MONEY TRANSFER AUTHORIZED ON 04/27 FROM Brigit NY S387118045 CARD 7720|loan.advance
+LOAN DISBURSEMENT 44|loan
-PENNYMAC CASH PPD ID: 1234567890|loan
-SYNCHRONY BANK CC PYMT|card_payment
-Online Banking payment to CRD 1234|card_payment
-BARCLAYS US PAYMENT|card_payment
-ROBINHOOD DEBITS WEB ID: 1234567890|investment
+SCHWAB BROKERAGE MONEYLINK|investment
+FIDELITY INVESTMENTS PAYROLL|income.pay
+ZORK MORTGAGE CO DIRECT DEP|income.direct
-Purchase Interest Charge|interest
-CD RENEWAL 812|own_transfer.certificate
+BALANCE FORWARD|bookkeeping.balance_forward
+IDES PAYMENTS PPD ID: 1234567890|income.benefit
+IRS TREAS 310 TAX REF|tax_refund.federal
+SBTPG LLC TAX PRODUCTS PE3|tax_refund.preparer
+IA DEPT OF REV IASTTAXRFD|tax_refund.state
+UTAH TAX REFUND|tax_refund.state
+IRS TREAS 310 TAXEIP2|income.stimulus
+COUNTY PROPERTY TAX REFUND|income.reimbursement
-IRS USATAXPYMT|bill.federal_tax
-RECURRING PAYMENT AUTHORIZED ON 01/08 HULU 877-555-0100 CA S123456789 CARD 1111|bill.subscription
-VERIZON WIRELESS PAYMENTS|bill.utility
-ZORK PAYROLL REVERSAL|*
"""


def table(text):
    return [line.split("|") for line in text.strip("\n").split("\n")]


def test_layouts():
    texts = [row[0] for row in table(LAYOUTS)]
    found = read(pl.Series(texts)).select("rail", "merchant", "entry", "receiver", "place")
    rows = zip(texts, found.fill_null("").rows(), strict=True)
    assert [[text, *parts] for text, parts in rows] == table(LAYOUTS)


def test_meanings():
    texts = [row[0] for row in table(MEANINGS)]
    readings = read(pl.Series([text[1:] for text in texts])).to_dicts()
    assert [
        [text, (row["as_credit" if text[0] == "+" else "as_debit"] or "") + "*" * row["undoes"]]
        for text, row in zip(texts, readings, strict=True)
    ] == table(MEANINGS)


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("Pos 1/2 9:30 Shell0042 S12345", "POS 000/000 000:000 SHELL000 000"),
        ("7-Eleven P2P 21 *2K4TY7", "7-ELEVEN P2P 21 *000"),
        ("ZORK 250307 251307", "ZORK 000000 000"),
        ("1/1/1/1", "000/000/000/000"),
        ("é 寿司", "é 寿司"),
        (None, ""),
    ],
)
def test_shapes(text, shape):
    assert shapes(pl.Series(["left out", text], dtype=pl.String)[1:]).to_list() == [shape]


def test_a_null_is_not_an_empty_text():
    values = pl.Series(["a", None, "", "a"])
    index, found = distinct(values)
    assert len(found) == 3 and found.gather(index).to_list() == values.to_list()
