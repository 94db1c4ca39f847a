"""Names that cores, banks and analysts give to our fields, likeliest first.

They feed drafts, suggestions and guards. A file never loads through one unless a source maps it.
Each is a pattern for a whole name in lower case, with no accents, spaces or punctuation.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache

from ...store.errors import nearest
from ..readers.records import plain

_WORDS = {
    "ACCT": "account|acct|acc|acnt",
    "AMT": "amount|amnt|amt",
    "BAL": "balance|bal",
    "CCY": "usd|cad|gbp|eur|aud|nzd|chf|inr|sek|nok|dkk|czk|pln|mxn|zar|sgd|jpy",
    "CD": "code|cde|cd",
    "CUR": "currency|curr|cur|ccy|wahrung|waehrung|devise|moneda|divisa|munt",
    "CUST": "customer|cust|client|member|mbr|party|person|pers|cif",
    "DATE": "date|dat|dte|dt|day|on|at|datetime|timestamp|dateutc|dateyyyymmdd",
    "DESC": "description|descr|desc|dsc",
    "FLAG": "flag|flg|indicator|ind|yn|code|cd",
    "NO": "number|nbr|num|no|nr|id|identifier|key",
    "TRAN": "transaction|trans|tran|txn|trx|trn|rtxn|tr",
    "TYPE": "type|typ",
}
_ANY_TABLE = {
    "account_id": "ACCTNO tracct parentaccount dpacctidentifier (deposit|dda|bank|share)ACCTNO? "
    "ACCT acNO foracid ddaNO? iban(bban)? rekening auftragskonto konto(nummer|nr)? numerodecompte "
    "certificateNO cardNO cardlast4 last4 ACCTname",
    "customer_id": "CUSTNO cif cscustidentifier csuniqueid (primary|owner|holder)(CUST)?NO "
    "taxrptforpersnbr customer member",
    "bank_id": "cert (dp)?bankNO bknum institution",
    "branch_id": "(dp)?branch(NO|CD|orgnbr)? brnum brch districtid",
    "product": "(dp)?prod(uct)?(TYPE|cat|category)? ACCT(TYPE) mjaccttypcd actype "
    "prod(uct)?(CD|name) (share|deposit)(TYPE)(CD)? (curr)?miaccttypcd sccode appl(CD)?",
    "interest_rate": "(dp|current|curr|cur)?(interest|int|dividend|div)rate(pct|percent|bps?)? "
    "(current|curr|cur|annual|nominal)?rate(pct|percent|bps?)? apy apr",
    "maturity_date": "(next|final)?mat(urity)?DATE dpnxtmat DATEmat(urity)? maturity",
    "birth_year": "yearofbirth birthyr yob",
    "county_fips": "stcntybr fips county countycode",
    "deposits": "depsumbr totaldeposits dep",
    "bank_name": "namefull",
    "latitude": "lat",
    "longitude": "lon lng long",
}
_AS_OF = (
    "as(of|at)DATE? (snapshot|extract|business|report(ing)?|BAL|cutoff|position|file)DATE "
    "(month|period|quarter)end(ing)?DATE? (run|process(ing)?|proc|statement)DATE"
)
_HELD = (
    "(dp)?(current|curr|cur|c|ledger|ledg|book)BAL(AMT|CCY)? ledger(AMT)? "
    "(ending|end|closing|eod|eom|monthend|share|ACCT|principal|note|gl|total)?BAL(AMT|CCY)?"
)
_ALIASES = {
    **_ANY_TABLE,
    "posted_date": "(card|TRAN)?post(ed|ing)?DATE DATE(of)?post(ed|ing) posted "
    "(book(ed|ing)?|complet(ed|ion)|finished|clear(ed|ing)"
    "|settle(d|ment)|proc(ess(ed|ing)?)?|entry)DATE "
    "DATE(booked|completed|cleared|settled|processed) buchungs?(tag|datum)? boek(ings)?datum "
    "datede?comptabilisation datecomptable bokforings(dag|datum) fechacontable "
    "TRAN(DATE) DATE(of)?TRAN (activity|payment|purchase|business|journal|run)DATE "
    "date datum fecha(de)?(operacion)? data dato date(de?l?)?operation datetime timestamp "
    "(eff(ective)?|value)DATE created(DATE|utc)? dateutc started(DATE)",
    "amount": "(billing|billed|bill|settlement|settled|posted|base|home|ACCT)"
    "(gross|net|CUR)?AMT(CCY)? "
    "(TRAN)?AMT(in)?CCY lcyAMT AMT(lcy) AMT TRAN(AMT|value) AMT(TRAN) signedAMT "
    "BALchange AMT(in)?(cents|minor) "
    "(betrag|umsatz|bedrag|montant|importe|importo|valor|belopp|belop|castka|kwota)CCY? "
    "net(AMT)? gross(AMT)? AMTtotal totalAMT value CCY",
    "transaction_id": "TRAN(NO) fitid (unique|posting|entry)id trace(NO) (TRAN)?seq(uence)?NO? id",
    "posted_time": "post(ed|ing)?time TRANtime time",
    "effective_date": "eff(ective)?DATE treffd valueDATE wertstellung valutadatum",
    "description": "(ext(ernal)?)?TRAN(DESC)(text|1)? (original|statement|stmt|full)DESC DESC1? "
    "trefth narrati(ve|on) merchant(name)? payee(name)? (TRAN)?(details?|particulars?|remarks) "
    "counterparty(name)? (partner)?name naamomschrijving omschrijving verwendungszweck libelle "
    "concepto descripcion memo notes? text ksymbol reference",
    "tran_code": "TRAN(TYPE)?CD tcode tc TRAN(TYPE) operation code actioncode type",
    "channel": "chnl channelCD TRANsource(CD)? sourceCD",
    "mcc": "mcccode merchantcategoryCD merchanttypemcc merchanttype sicCD?",
    "balance": "run(ning)?BAL(CCY)? BALafter(TRAN)? (new|resulting|TRAN)BAL "
    "(ledger|closing|ending|ACCT)?BAL(AMT|CCY)? (saldo|solde|kontostand).* (current|curr|cur)BAL "
    "availableBAL",
    "is_reversal": "reversal(FLAG)? revFLAG",
    "is_deleted": "deleted deleteFLAG delFLAG",
    "terminal_id": "(atm|pos)?term(inal)?NO atmNO terminal",
    "opened_date": "(dp|ACCT)?open(ed|ing)?DATE DATEopen(ed)? datop[n7] datop6 contractDATE opened "
    "date",
    "closed_date": "(ACCT)?clos(ed?|ing|ure)DATE DATEclosed? datcl[s76] closed",
    "close_reason": "clos(e|ure|ing)reason(CD)? clsrsn closersn reason",
    "holder_type": "(owner|CUST)TYPE (dp)?ownership(FLAG|TYPE)?",
    "online_banking": "olb(FLAG)? online ebanking",
    "initial_balance": "initialdeposit openingdeposit opendep",
    "opening_balance": "openbal balfwd (begin(ning)?|start(ing)?)BAL",
    "overdraft_opt_in": "regeopt(in)? odoptin optin rege",
    "current_balance": _HELD,
    "previous_account_id": "(previous|prev|prior|old|former|legacy)ACCT(NO)?",
    "acquired_date": "(acquired|acquisition|acq)DATE DATEacquired",
    "as_of_date": _AS_OF,
    "role": "(ACCT|owner|holder|CUST)?(role|relationship|relation|rel)(TYPE|CD|TYPE(CD))? "
    "csrelcode (owner|holder|ownership)TYPE type",
    # Columns that are no field, but bear on one.
    "sign_from": "(dorc|cord|d[rb]cr|crd[rb]|dc|cd|debit(or)?credit|credit(or)?debit|cdtdbt)"
    "(FLAG|TYPE)? is(debit|credit) (debit|credit)FLAG (AMT|TRAN)?sign "
    "direction afbij sollhaben(kennzeichen)? actioncode (TRAN)?TYPE",
    "debit_from": "(debits?|dr|withdrawals?|withdrawl|debet)(AMT)?(CCY)? AMT(debit|withdrawn) "
    "(paid|money|funds|cash)?out(CCY)? outflow spent charges? soll(CCY)? debe cargo",
    "credit_from": "(credits?|cr|deposits?|lodge?ments?)(AMT)?(CCY)? AMT(credit|deposited) "
    "(paid|money|funds|cash)?in(CCY)? inflow received payments? haben(CCY)? haber abono",
    "fee": "(TRAN|total)?(fees?|commission)(AMT)?(CCY)? AMTfee",
    "currency": ".*CUR(CD|TYPE|iso)?",
    "sub_account": "parentid (ACCT|share|sub)?(suffix|sfx) share(NO) (dp)?sub(ACCT)(NO)?",
    "account_type": "tratyp actype ACCT(TYPE) appl(ication)?(CD|TYPE)?",
}
_BY_TABLE = {
    "stated_balances": {"date": f"{_AS_OF} eff(ective)?DATE date", "balance": _HELD},
    "ledger_totals": {
        "date": f"{_AS_OF} (gl|post(ing)?|eff(ective)?)DATE date period",
        "balance": f"{_HELD} total(deposits)? (gl|ledger)total deposits",
    },
    "loans": {
        "snapshot_date": f"{_AS_OF} date",
        "lender_id": "lender(name|CD)? originator",
        "account_id": "(loan)?part(NO) (loan|mortgage|mtg|note)(ACCT)?(NO|sequencenumber|ref) "
        "ACCTNO subACCT loan",
        "customer_id": "(borrower|household|CUST)NO cif borrower",
        "rate": "(current|curr|cur|note|loan|contract)?(interest|int)?rate(pct|percent|bps?)? "
        "coupon",
        "balance": "(current|curr|cur|outstanding|unpaid)?(principal|prin|loan)?BAL "
        "(current)?(actual)?upb (current|outstanding|unpaid)principal principal(outstanding)?",
        "fixed_start_date": "(fix(ed)?(rate|period)?|rate|product|deal)startDATE? lastresetDATE",
        "fixed_end_date": "(fix(ed)?(rate|period)?|rate|product|deal|term)(end|expiry|until)DATE? "
        "(reversion|next(rate)?(reset|change)|renewal)DATE",
        "fixed_months": "(fix(ed)?(rate)?|product|deal)(term|period)?(months|mths|years|yrs) "
        "fix(ed)?(rate)?(term|period)",
        "product": "repayment(TYPE|method) product(TYPE)?",
        "origination_date": "(orig(ination)?|completion|funding|funded|note|loan|open)DATE",
        "loan_to_value": "(current|curr|original|orig)?(ltv|loantovalue)(ratio|pct|percent)?",
        "price_band": "(ltv|risk|pricing|price)(band|class|tier|grade)",
        "offered_rate": "(renewal|offer)rate renewaloffer",
        "income": "(gross|annual|household|borrower)+income",
    },
}


def folded(name: str) -> str:
    """The name as the patterns see it."""
    return plain(unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode())


@cache
def _pattern(spelling: str) -> re.Pattern[str]:
    return re.compile(re.sub("|".join(_WORDS), lambda word: f"(?:{_WORDS[word[0]]})", spelling))


def is_named(name: str, spellings: str) -> bool:
    """Whether the name fits one of the patterns, in which words such as DATE stand for many."""
    return any(_pattern(spelling).fullmatch(folded(name)) for spelling in spellings.split())


def known_columns(field: str, header: Iterable[str], table: str = "") -> list[str]:
    """The columns whose names the field goes by, likeliest first."""
    aliases = _BY_TABLE.get(table, {}).get(field, _ALIASES.get(field, "")).split()
    # A column called just "amount" may be in another currency than the one that was billed.
    spellings = aliases if field == "amount" else [plain(field), *aliases]
    names = {name: folded(name) for name in header}
    found = (n for s in spellings for n, text in names.items() if _pattern(s).fullmatch(text))
    return list(dict.fromkeys(found))


def known_column(field: str, header: Iterable[str], table: str = "") -> str | None:
    return next(iter(known_columns(field, header, table)), None)


def likely_column(
    wanted: str, field: str, header: Sequence[str], cutoff: float = 0.5
) -> str | None:
    """The column that `wanted`, which fed `field`, has probably been renamed to."""
    return (
        nearest(wanted, header, 0.8)
        or known_column(field, header)
        or nearest(wanted, header, cutoff)
    )
