"""Names that cores and analysts give to our fields, likeliest first.

They only feed drafts and suggestions. A file never loads through one unless a source maps it.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...store.errors import nearest
from ..readers.records import plain

_ALIASES = {
    "account_id": "acctno acctnbr acctnum acctnumber accountno accountnbr accountnum accountnumber "
    "acctid tracct acct account dda ddanumber cardnumber cardnum",
    "posted_date": "postdate postingdate postdt postdat dateposted bookingdate bookdate procdate "
    "processdate trdate trandate trandt transdate txndate txndt transactiondate date",
    "amount": "tranamt transamt txnamt tramt tranamount transactionamount txnamount amt value",
    "transaction_id": "tranid transid txnid trannbr tranno rtxnnbr transactionnumber fitid "
    "tracenbr tracenumber seqno seqnbr sequence",
    "posted_time": "posttime trantime txntime trtime transactiontime time",
    "effective_date": "effdate effdt effectivedt valuedate",
    "description": "desc descr trandesc txndesc trdesc transactiondescription memo narrative "
    "payee details merchant merchantname ksymbol",
    "tran_code": "trancd trcode transcode txncode txncd tcode transactioncode rtxntypcd trantype "
    "transactiontype operation code",
    "channel": "chnl channelcode transource sourcecode",
    "mcc": "mcccode merchantcategorycode siccode",
    "balance": "runbal runningbalance runningbal balanceafter ledgerbal ledgerbalance bal",
    "is_reversal": "reversal reversalflag revflag revind reversalind",
    "is_deleted": "deleted deleteflag delflag delind",
    "customer_id": "cif cifno cifnbr cifnumber custno custnbr custid customerno customernumber "
    "clientid persnbr membernumber memberno customer",
    "bank_id": "cert bankno banknbr bknum institution",
    "branch_id": "branch branchno branchnbr brnum brch districtid",
    "product": "producttype prodtype prodcode productcode accttype accounttype",
    "opened_date": "opendate opendt dateopened dateopen datopn openingdate date",
    "closed_date": "closedate closedt dateclosed datcls closingdate",
    "close_reason": "closurereason closereasoncode clsrsn closersn reason",
    "holder_type": "ownertype customertype custtype ownership",
    "birth_year": "yearofbirth birthyr yob",
    "online_banking": "olb olbflag online ebanking",
    "initial_balance": "initialdeposit openingdeposit opendep",
    "opening_balance": "openbal beginbal beginningbalance startbal startingbalance",
    "overdraft_opt_in": "regeoptin odoptin optin rege",
    "as_of_date": "asofdt asof extractdate businessdate snapshotdate",
    "county_fips": "stcntybr fips county countycode",
    "deposits": "depsumbr totaldeposits dep",
    "bank_name": "namefull",
    "latitude": "lat",
    "longitude": "lon lng long",
    # The columns that give an amount its sign.
    "sign_from": "dorc drcr crdr dc drcrind dcind dcflag debitcredit creditdebit "
    "debitcreditindicator sign direction type",
    "debit_from": "debit debits debitamount debitamt dramt withdrawal withdrawals paidout moneyout",
    "credit_from": "credit credits creditamount creditamt cramt deposit deposits paidin moneyin",
}


def spellings(field: str) -> list[str]:
    return [plain(field), *_ALIASES.get(field, "").split()]


def known_column(field: str, header: Sequence[str]) -> str | None:
    by_plain = {plain(name): name for name in header}
    return next((by_plain[name] for name in spellings(field) if name in by_plain), None)


def likely_column(
    wanted: str, field: str, header: Sequence[str], cutoff: float = 0.5
) -> str | None:
    """The column that `wanted`, which fed `field`, has probably been renamed to."""
    return (
        nearest(wanted, header, 0.8)
        or known_column(field, header)
        or nearest(wanted, header, cutoff)
    )
