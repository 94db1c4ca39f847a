"""One simulated ledger, written as many kinds of export. Each draft must give the ledger back."""

import csv
import io
import re
from datetime import date, timedelta
from decimal import Decimal
from types import SimpleNamespace

import pytest

import bankmicro

pytestmark = pytest.mark.usefixtures("loader_only")


def ledger(is_card=False):
    rows, balance = [], Decimal("0.00" if is_card else "800.00")
    for n in range(24):
        amount, text = -Decimal(350 + 731 * n % 9000) / 100, f"CORNER SHOP {n % 5}"
        if n % 8 == 2:
            amount, text = Decimal("1250.40") + n, "ACME PAYROLL"
            amount, text = (amount - 1100, "PAYMENT - THANK YOU") if is_card else (amount, text)
        elif n == 13:
            amount, text = Decimal("15.25"), "BOOK NOOK"
        balance += amount
        day = date(2024, 3, 4) + timedelta(n)
        row = SimpleNamespace(n=n, day=day, text=text, amount=amount, balance=balance)
        row.size, row.us, row.made = f"{abs(amount):.2f}", f"{day:%m/%d/%Y}", day - timedelta(2)
        row.out, row.into = (row.size, "") if amount < 0 else ("", row.size)
        row.side = lambda debit, credit, amount=amount: debit if amount < 0 else credit
        rows.append(row)
    return rows


def comma(number):
    return f"{Decimal(number):,.2f}".translate(str.maketrans(".,", ",."))


def written(header, cells, separator=",", is_card=False, newest_first=False, above="", below=""):
    rows, text = ledger(is_card), io.StringIO()
    lines = [header.split(",")] if header else []
    lines += [cells(row) for row in (rows[::-1] if newest_first else rows)]
    csv.writer(text, delimiter=separator).writerows(lines)
    return above + text.getvalue() + below, [f"{row.day}|{row.amount:.2f}" for row in rows]


EXPORTS = {
    "signed, newest first, with a trailing separator": written(
        "Details,Posting Date,Description,Amount,Type,Balance,Check or Slip #",
        lambda r: [r.side("DEBIT", "CREDIT"), r.us, r.text, r.amount, "ACH", r.balance, "", ""],
        newest_first=True,
    ),
    "a card with two dates": written(
        "Transaction Date,Post Date,Description,Category,Type,Amount,Memo",
        lambda r: [
            f"{r.made:%m/%d/%Y}",
            r.us,
            r.text,
            "Food",
            r.side("Sale", "Return"),
            r.amount,
            "",
        ],
        is_card=True,
    ),
    "a card with positive purchases": written(
        "Trans. Date,Post Date,Description,Amount,Category",
        lambda r: [f"{r.made:%m/%d/%Y}", r.us, r.text, -r.amount, "Food"],
        is_card=True,
    ),
    "a card whose balance is what is owed": written(
        "Date,Description,Card Member,Account #,Amount,Balance",
        lambda r: [r.us, r.text, "A HOLDER", "-11004", -r.amount, -r.balance],
        is_card=True,
    ),
    "a card with a clearing date": written(
        "Transaction Date,Clearing Date,Description,Merchant,Type,Amount (USD)",
        lambda r: [
            f"{r.made:%m/%d/%Y}",
            r.us,
            r.text,
            "Shop",
            r.side("Purchase", "Payment"),
            -r.amount,
        ],
        is_card=True,
    ),
    "negative credits": written(
        "Status,Date,Description,Debit,Credit",
        lambda r: ["Cleared", r.us, r.text, r.out, r.into and -r.amount],
        is_card=True,
    ),
    "negative debits with a refund among them": written(
        "Account,Date,Description,Debit,Credit",
        lambda r: ["7", r.us, r.text, *((r.amount, "") if r.amount < 20 else ("", r.amount))],
    ),
    "positive debits with a refund among them": written(
        "Account,Date,Description,Withdrawals,Deposits",
        lambda r: ["7", r.us, r.text, *((-r.amount, "") if r.amount < 20 else ("", r.amount))],
    ),
    "a summary above, and an opening line": written(
        "Date,Description,Amount,Running Bal.",
        lambda r: [r.us, r.text, f"{r.amount:,}", f"{r.balance:,}"],
        above="Description,,Summary Amt.\nBeginning balance as of 03/04/2024,,800.00\n\n",
    ),
    "titles that look like a header": written(
        "Date,Transaction type,Description,Paid out,Paid in,Balance",
        lambda r: [
            f"{r.day:%d %b %Y}",
            "Visa",
            r.text,
            r.out and f"£{r.out}",
            r.into and f"£{r.into}",
            f"£{r.balance}",
        ],
        above="Account Name:,Current ****1234\nAccount Balance:,£5.00\n\n",
    ),
    "no header": written("", lambda r: [r.us, r.amount, "*", "", r.text]),
    "no header, with a word for the side": written(
        "", lambda r: ["1001", r.us, r.size, r.side("DEBIT", "CREDIT"), r.text]
    ),
    "no header, with a balance before the amount": written(
        "", lambda r: [r.us, r.balance, r.text, r.amount], newest_first=True
    ),
    "no header, with two columns and a balance": written(
        "", lambda r: [r.us, r.text, r.out, r.into, r.balance]
    ),
    "no header, with credits first": written(
        "", lambda r: [r.us, r.text, r.into, r.out, r.balance]
    ),
    "an aggregator's": written(
        "Date,Description,Original Description,Amount,Transaction Type,Category,Account Name",
        lambda r: [r.us, "Shop", r.text, r.size, r.side("debit", "credit"), "Food", "Everyday"],
    ),
    "Dutch": written(
        "Datum,Naam / Omschrijving,Rekening,Tegenrekening,Code,Af Bij,Bedrag (EUR)",
        lambda r: [f"{r.day:%Y%m%d}", r.text, "NL01", "", "BA", r.side("Af", "Bij"), comma(r.size)],
        ";",
    ),
    "German, with S and H": written(
        "Buchungstag,Valuta,Verwendungszweck,Währung,Umsatz,Soll/Haben",
        lambda r: [
            f"{r.day:%d.%m.%Y}",
            f"{r.made:%d.%m.%Y}",
            r.text,
            "EUR",
            comma(r.size),
            r.side("S", "H"),
        ],
        ";",
        above="Umsatzanzeige\n\nKonto:;123;Datum:;01.04.2024\n\n",
    ),
    "names in no known language": written(
        "Kirjauspäivä,Saaja,Määrä,Jäljellä",
        lambda r: [f"{r.day:%d.%m.%Y}", r.text, comma(r.amount), comma(r.balance)],
        ";",
    ),
    "codes that only the balance explains": written(
        "ACCT_NO,POST_DT,TRAN_CD,TRAN_AMT,RUN_BAL,TRAN_DESC",
        lambda r: ["0042", r.day, r.side(600 + r.n % 2, 120), r.size, r.balance, r.text],
        "|",
    ),
    "D for deposit": written(
        "ACCOUNT,POSTDATE,ACTIONCODE,TRANAMOUNT,DESCRIPTION",
        lambda r: ["12", r.us, r.side("W", "D"), r.size, r.text],
    ),
    "D for deposit, signed": written(
        "ACCOUNT,POSTDATE,ACTIONCODE,AMOUNT,DESCRIPTION",
        lambda r: ["12", r.us, r.side("W", "D"), r.amount, r.text],
    ),
    "debits positive and credits negative": written(
        "Account,Date,Amount,DR/CR,Narrative",
        lambda r: ["12", r.us, -r.amount, r.side("DR", "CR"), r.text],
    ),
    "CR after the credits": written(
        "Date,Details,Amount", lambda r: [r.us, r.text, r.size + r.side("", " CR")], is_card=True
    ),
    "cents beside a balance in dollars": written(
        "ACCTNO,POSTDATE,AMT,BALANCE", lambda r: ["9", r.day, int(r.amount * 100), r.balance]
    ),
    "a fee that the amount leaves out": written(
        "Type,Started Date,Completed Date,Description,Amount,Fee,Currency,State,Balance",
        lambda r: [
            "CARD",
            f"{r.made} 10:00:00",
            f"{r.day} 09:00:00",
            r.text,
            r.amount + (r.n == 5),
            int(r.n == 5),
            "GBP",
            "COMPLETED",
            r.balance,
        ],
        below="CARD,2024-03-29 10:00:00,,TAXI,-20.00,0,GBP,REVERTED,\n"
        "CARD,2024-03-29 11:00:00,,CAFE,-4.00,0,GBP,PENDING,\n",
    ),
    "gross, fee and net": written(
        "Date,Time,Name,Status,Currency,Gross,Fee,Net,Transaction ID,Balance",
        lambda r: [
            r.us,
            "10:00:00",
            r.text,
            "Completed",
            "USD",
            r.amount + 1,
            "-1.00",
            r.amount,
            f"9X{r.n}",
            r.balance,
        ],
        below="03/29/2024,10:00:00,HOTEL,Completed,JPY,-3000,0,-3000,9Y,-3000\n",
    ),
    "a local amount beside the account's": written(
        "Transaction ID,Date,Name,Local amount,Local currency,Amount,Currency",
        lambda r: [
            f"tx_{r.n}",
            r.day,
            r.text,
            2 * r.amount,
            ["EUR", "GBP"][r.n % 2],
            r.amount,
            "GBP",
        ],
    ),
    "a billed amount beside the transaction's": written(
        "CARD NUMBER,TRANS DATE,TRANS AMT,TRANS CUR,BILLING AMT,MERCHANT NAME",
        lambda r: ["***1234", r.day, -9 * r.amount, ["JPY", "USD"][r.n % 2], -r.amount, r.text],
        is_card=True,
    ),
    "purchase cards, with a subtotal": written(
        "Division,Transaction Date,Card Posting Dt,Merchant Name,Transaction Amt.,Trx Currency,"
        "Original Amount,Original Currency,G/L Account,Merchant Type",
        lambda r: [
            "PARKS",
            r.made,
            r.day,
            r.text,
            -r.amount,
            "CAD",
            -2 * r.amount,
            ["CAD", "USD"][r.n % 2],
            2010,
            5411,
        ],
        is_card=True,
    ),
    "the other party's account": written(
        "Date,Payee,Account number,Transaction type,Amount (EUR),Amount (Foreign Currency)",
        lambda r: [r.day, r.text, r.side("", "DE01"), "Card", r.amount, ""],
    ),
    "a balance at the day's end only": written(
        "Sort Code,Account Number,Date,Description,Debit Amount,Credit Amount,Balance",
        lambda r: [
            "'11-22-33",
            "0123",
            f"{r.day:%d/%m/%Y}",
            r.text,
            r.out,
            r.into,
            r.balance if r.n % 3 else "",
        ],
    ),
    "a column for each currency": written(
        "Account Type,Account Number,Transaction Date,Description 1,CAD$,USD$",
        lambda r: ["Chequing", "01-2", r.us, r.text, r.amount, ""],
    ),
    "rows that wait for a posting date": written(
        "Card No.,Transaction Date,Posted Date,Description,Debit,Credit",
        lambda r: ["1234", r.made, r.day, r.text, r.out, r.into],
        below="1234,2024-03-29,,CAFE,4.00,\n",
    ),
    "no header, with two columns and words": written("", lambda r: [r.us, r.text, r.into, r.out]),
    "a converted amount beside the plain one": written(
        "Account,Date,Amount,Currency,Amount in USD",
        lambda r: [1, r.us, 3 * r.amount, ["JPY", "USD"][r.n % 2], r.amount],
    ),
    "the purchase's currency beside an amount that ties": written(
        "Date,Amount,Currency,Balance",
        lambda r: [r.us, r.amount, ["JPY", "USD"][r.n % 5 > 0], r.balance],
    ),
    "a currency and a status under other names": written(
        "Account,Date,Amount,Unit,Response",
        lambda r: [1, r.us, r.amount, "USD", "Approved"],
        below="1,03/29/2024,-900,JPY,Approved\n1,03/29/2024,-9.00,USD,Declined\n",
    ),
    "a net amount and no balance": written(
        "Date,Description,Amount,Fee,Net", lambda r: [r.us, r.text, r.amount + 1, "1.00", r.amount]
    ),
    "types of several words": written(
        "Account,Date,Type,Amount",
        lambda r: [1, r.us, r.side(["Withdrawal", "Fee", "Check"][r.n % 3], "Deposit"), r.size],
    ),
    "the payee's account, and short years": written(
        "Buchungstag,Verwendungszweck,Kontonummer,Betrag",
        lambda r: [f"{r.day:%d.%m.%y}", r.text, 500 + r.n, comma(r.amount)],
        ";",
    ),
    "headings, and a word for a date": written(
        "Date,Description,Amount",
        lambda r: [r.us, r.text, r.amount],
        below="Recent activity\nPending,CAFE,-4.00\n",
    ),
    "a flag for void rows": written(
        "AcctNum,PostedOn,Amt,VoidFlag",
        lambda r: ["5", r.day, r.amount, "N"],
        below="5,2024-03-29,-70.00,Y\n",
    ),
    "a core's marks for deleted, unposted and corrected rows": written(
        "AC_NO,TRN_DT,TRAN_TYPE,PART_TRAN_TYPE,LCY_AMOUNT,DELETE_STAT,PSTD_FLG,Error Corr",
        lambda r: ["5", r.day, "CT"[r.n % 2], r.side("D", "C"), r.size, "", "Y", "N"],
        below="5,2024-03-29,T,D,7.00,D,Y,N\n5,2024-03-29,T,D,8.00,,N,N\n5,2024-03-29,T,D,9.00,,Y,Y\n",
    ),
    "a memo that left the balance alone": written(
        "Date,Name,Net,Balance,Balance Impact",
        lambda r: [r.us, r.text, r.amount, r.balance, r.side("Debit", "Credit")],
        below=f"03/29/2024,HOTEL,-44.00,{ledger()[-1].balance},Memo\n",
    ),
    "balances and pending rows among the amounts": written(
        "Account,Date,Description,Amount",
        lambda r: [1, r.us, r.text, r.amount],
        below="1,03/29/2024,Ending Balance,950.10\n1,03/30/2024,Opening balance,950.10\n"
        "1,03/31/2024,Opening balance,950.10\n1,03/31/2024,PENDING - CAFE,-4.00\n",
    ),
    "rows in the other currency's column": written(
        "Account Number,Transaction Date,CAD$,USD$",
        lambda r: ["01-2", r.us, r.amount, ""],
        below="01-3,03/29/2024,,-9.00\n",
    ),
}


def drafted(project, content, name="export.csv"):
    """With the one gap filled that a file of one account must leave."""
    project.put(name, content)
    draft = bankmicro.init(project.root)
    draft = re.sub(r'account_id = "".*', 'account_id = { value = "1" }', draft)
    project.configure(draft)
    return draft.partition("[balances]")[2]


@pytest.mark.parametrize("name", EXPORTS)
def test_the_draft_gives_the_ledger_back(project, name):
    content, rows = EXPORTS[name]
    draft = drafted(project, content)
    assert "FILL IN" not in draft, draft
    assert project.refresh().warnings == [], draft
    assert project.rows("SELECT posted_date, amount FROM transactions ORDER BY 1") == rows, draft
    assert project.rows("SELECT count(DISTINCT account_id) FROM transactions") == ["1"]
    if "tie to the running balance" in draft:
        gaps = "SELECT balance - sum(amount) OVER (ORDER BY posted_date) FROM transactions"
        assert len(set(project.rows(gaps)) - {""}) == 1, draft
    else:
        assert "states no running balance" in draft, draft


OPEN = {
    "no signs": (
        written("Account,Date,Payee,Amount", lambda r: [1, r.us, "A B", r.size]),
        "no amount has a sign",
    ),
    "unknown codes": (
        written("Account,Date,Type,Amount", lambda r: [1, r.us, r.side("7", "3"), r.size]),
        'the debits among "3" (4), "7" (20)',
    ),
    "a third word": (
        written(
            "Account,Date,Type,Amount",
            lambda r: [1, r.us, r.side("debit", "credit") if r.n else "adjustment", r.size],
        ),
        'among "adjustment" (1)',
    ),
    "mostly positive": (
        written("Account,Date,Memo,Amount", lambda r: [1, r.us, "ITEM", -r.amount]),
        "20 of 24 amounts are positive",
    ),
    "no decimal point": (
        written("Account,Date,Amount", lambda r: [1, r.us, int(100 * r.amount)]),
        "2 if amounts are in cents",
    ),
    "two columns with no names": (
        written("", lambda r: [r.us, "ITEM", r.out, r.into]),
        "one of the columns 3, 4",
    ),
    "a balance that does not tie": (
        written("Account,Date,Amount,Balance", lambda r: [1, r.us, r.amount, f"{r.n}.50"]),
        "do not tie to the balance in Balance: only 0 of 23",
    ),
    "D beside no credit": (
        written("Account,Date,Type,Amount", lambda r: [1, r.us, r.side("P", "D"), r.size]),
        'the debits among "D" (4), "P" (20)',
    ),
    "the customer's own books": (
        written("Date,Memo,Debit,Credit,Balance", lambda r: [r.us, "X", r.into, r.out, r.balance]),
        "true if a debit is money in",
    ),
    "reversals": (
        written("Account,Date,Amount,REV_IND", lambda r: [1, r.us, r.amount, "R" * (r.n == 3)]),
        "true if reversals keep the sign",
    ),
    "status codes": (
        written("Account,Date,Amount,Status", lambda r: [1, r.us, r.amount, "PV"[r.n == 3]]),
        'those that posted among "P" (23), "V" (1)',
    ),
    "a status whose rows state no balance": (
        written(
            "Account,Date,Amount,Balance,Status",
            lambda r: [1, r.us, r.amount, r.balance, "P"],
            below="1,03/29/2024,-80.00,,V\n",
        ),
        'those that posted among "P" (24), "V" (1)',
    ),
    "response codes": (
        written(
            "Account,Date,Amount,Response Code",
            lambda r: [1, r.us, r.amount, "51" if r.n == 3 else "00"],
        ),
        'those that posted among "00" (23), "51" (1)',
    ),
    "a card with no signs, and payments among its purchases": (
        written(
            "Card No,Date,Type,Merchant,Amount",
            lambda r: [1, r.us, r.side("Sale", "Payment"), r.text, r.size],
            is_card=True,
        ),
        'the debits among "Payment" (4), "Sale" (20)',
    ),
    "two currencies, evenly": (
        written("Account,Date,Amount,Ccy", lambda r: [1, r.us, r.amount, ["EUR", "USD"][r.n % 2]]),
        "the one currency to load, of EUR, USD",
    ),
}


@pytest.mark.parametrize("name", OPEN)
def test_what_the_data_cannot_tell_is_asked_and_stops_the_load(project, name):
    (content, _), question = OPEN[name]
    draft = drafted(project, content)
    assert "FILL IN" in draft and question in draft, draft
    project.refused(bankmicro.BankmicroError)


def test_an_open_question_is_asked_again_by_the_refresh(project):
    drafted(project, OPEN["mostly positive"][0][0])
    message = project.refused(bankmicro.UsageError)
    assert re.match(r"bankmicro.toml line \d+ is still to be filled in: true if purch", message)


def test_a_bad_cell_among_few_credits_is_named(project):
    rows = "1,2024-03-13,4.00,\n1,2024-03-14,,#DIV/0!\n1,2024-03-15,5.00,\n"
    drafted(project, f"Account,Date,Debit,Credit\n{rows}")
    assert 'line 3, column Credit: "#DIV/0!"' in project.refused()


def test_a_drafted_deletion_withdraws_the_earlier_row(project):
    header = "account_id,transaction_id,posted_date,amount,is_deleted\n"
    project.put("transactions_1.csv", f"{header}1,A7,2024-03-13,-4.00,0\n1,A8,2024-03-13,-5.00,0\n")
    drafted(project, f"{header}1,A7,2024-03-13,-4.00,1\n", "transactions_2.csv")
    project.refresh()
    assert project.rows("SELECT transaction_id FROM transactions") == ["A8"]


@pytest.mark.parametrize(
    ("name", "header", "verdict"),
    [
        ("overdrawn.csv", "Account,Name,Date,Amount", "one row to an account"),
        ("stop_payments.csv", "Account,Payee,Date,Amount", "may not be a bank's transactions"),
        ("extract.csv", "Account,Name,Business Date,Ledger Amount", "drafted as stated_balances"),
    ],
)
def test_lists_with_a_date_and_an_amount_are_no_transactions(project, name, header, verdict):
    draft = drafted(project, written(header, lambda r: [r.n, "A B", r.us, r.amount])[0], name)
    assert verdict in draft and '\ntable = "transactions"' not in draft


def test_init_shows_the_rows_and_keeps_them_out_of_the_draft(project, run):
    content, _ = written("Account,Date,Payee,Amount", lambda r: [77123, r.us, r.text, r.amount])
    net = sum(row.amount for row in ledger())
    project.put("export.csv", f"{content}Total,,,{net}\n")
    status, out, _ = run("init", "-C", project.root)
    draft = (project.root / "bankmicro.toml").read_text()
    assert status == 0
    assert re.search(r"77123 +2024-03-06 +1252.40 +ACME PAYROLL", out)
    for text in (out, draft):
        assert f"net {net:+,}; credits are 4 of 24 rows (17%)" in text
        assert "Its rows tie to its total line." in text
    assert "77123" not in draft and "ACME" not in draft
    project.put("export.csv", f"{content}Total,,,{net + 1}\n")
    assert "do not tie to its total" in bankmicro.init(project.root, write=False)
