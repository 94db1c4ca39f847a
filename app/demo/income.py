"""Pay, the other money that comes in, and what only looks like pay."""

from __future__ import annotations

import polars as pl
from polars import col

from .days import END, IRREGULAR, NEVER, as_date, forward
from .dice import Dice, either, rounded
from .items import Code, Tail, items
from .names import STEMS, company, person
from .people import beside
from .streams import streams

_PAYDAYS = {
    **{"weekly friday": 13, "weekly thursday": 4, "weekly wednesday": 1},
    **{"biweekly friday a": 17, "biweekly friday b": 17, "biweekly thursday a": 5},
    **{"biweekly thursday b": 3, "biweekly wednesday a": 1, "biweekly tuesday b": 1},
    **{"semimonthly 15 last": 12, "semimonthly 1 15": 3, "semimonthly 1 16": 1},
    **{"semimonthly 5 20": 2, "semimonthly 10 25": 2},
    **{"monthly last": 6, "monthly 1": 3, "monthly 25": 2, "monthly 15": 1},
}
_PER_MONTH = {"weekly": 4.35, "biweekly": 2.17, "semimonthly": 2, "monthly": 1, "irregular": 1.3}
# An ACH entry's description is the originator's free choice of ten characters.
_PAY_ENTRIES = {
    **{" PAYROLL": 10, " DIRECT DEP": 4, " DIR DEP": 3, " SALARY": 2, " PAYRLL": 1},
    **{" REG SALARY": 1, " NET PAY": 1, " WAGES": 1, " PR PAYMENT": 1, " DIRDEP": 1},
}
_BLANK_ENTRIES = {"": 5, " ACH": 2, " CREDIT": 2, " PAYMENT": 1, " EDI PYMNTS": 1, " DEPOSIT": 1}
OTHER_BANKS = [f"{stem} {kind}" for stem in STEMS[5::45] for kind in ("BANK", "FCU", "BK NA")]
_MONTHLY = [f"monthly {day}" for day in range(1, 29)]
_RETIRES = 66


def ach_text(
    dice: Dice, rows: pl.DataFrame, entry: pl.Expr | str, holder: str = "holder_name"
) -> pl.Expr:
    """The originator's name cut to ACH's 16 characters, its entry, and what else the core adds."""
    name = col("name").str.head(16).str.strip_chars()
    extra = dice.between(rows, 0, 3)
    text = name + entry + either(extra == 0, " PPD ID: " + dice.digits(rows, 10), "")
    return text + either(extra == 1, " " + col(holder), "")


def income_streams(dice: Dice, main: pl.DataFrame) -> list[pl.DataFrame]:
    """`main` has the main checking accounts. Each holder's streams come to about `income`."""
    main = main.with_columns(holder_name="name", luck=dice.uniform(main))
    people = main.filter(holder="individual")
    is_retired = (col("age") >= _RETIRES) & (col("luck") < 0.8)
    others = people.filter(~is_retired)
    return [
        _pay(dice, _jobs(dice, others.filter(col("luck").is_between(0.04, 0.97)))),
        *_retirement(dice, people.filter(is_retired)),
        _benefits(dice, others.filter(col("luck") < 0.04)),
        _from_elsewhere(dice, others.filter(col("luck") > 0.97), 1.0),
        _from_elsewhere(dice, dice.some(people, 0.07), 0.12),
        _rent(dice, dice.some(people, 0.07)),
        _takings(dice, main.filter(holder="business")),
    ]


def _jobs(dice: Dice, workers: pl.DataFrame) -> pl.DataFrame:
    """Some change employer, start late or stop, and some have a second job."""
    w = workers.with_columns(
        turn=dice.between(workers, col("first"), col("last")),
        path=dice.pick(workers, {"stays": 79, "changes": 13, "starts": 4, "stops": 4}),
        has_two=dice.chance(workers, 0.13),
    )
    path, turn = col("path"), col("turn")
    w = w.with_columns(share=either(col("has_two"), 0.75, 1.0), odd=0.04)
    first = w.with_columns(
        first=either(path == "starts", turn, col("first")),
        last=either(path.is_in(["changes", "stops"]), turn, col("last")),
    )
    new = w.with_columns(first=turn + dice.between(w, 1, 30), share=col("share") * 1.07)
    side = w.with_columns(
        first=either(dice.chance(w, 0.3), dice.between(w, col("first"), col("last")), col("first")),
        share=0.25,
        odd=0.35,
    )
    return pl.concat([first, new.filter(path="changes"), side.filter("has_two")])


def _pay(dice: Dice, jobs: pl.DataFrame) -> pl.DataFrame:
    is_odd = dice.chance(jobs, col("odd"))
    jobs = jobs.with_columns(
        name=company(dice, jobs),
        schedule=either(is_odd, dice.pick(jobs, IRREGULAR), dice.pick(jobs, _PAYDAYS)),
        has_keyword=dice.chance(jobs, 0.65),
    )
    frequency = col("schedule").str.extract(r"^(\w+)")
    is_hourly = dice.chance(jobs, either(frequency.str.ends_with("weekly"), 0.55, 0.15))
    spread = either(is_hourly, dice.uniform(jobs, 0.03, 0.22), dice.pick(jobs, [0, 0, 0.002]))
    entry = either(
        col("has_keyword"), dice.pick(jobs, _PAY_ENTRIES), dice.pick(jobs, _BLANK_ENTRIES)
    )
    return streams(
        jobs,
        role="paycheck",
        cents=col("income")
        * col("share")
        / frequency.replace_strict(_PER_MONTH, return_dtype=pl.Float64),
        spread=either(frequency == "irregular", 0.45, spread),
        changes=either(dice.chance(jobs, 0.6), dice.between(jobs, col("first"), END), NEVER),
        change=dice.uniform(jobs, 1.02, 1.09),
        is_early=dice.chance(jobs, 0.88),
        code=Code.ACH_CREDIT,
        text=ach_text(dice, jobs, entry),
        tail=dice.pick(jobs, [*Tail, Tail.NONE]),
    )


def _retirement(dice: Dice, retired: pl.DataFrame) -> list[pl.DataFrame]:
    retired = retired.with_columns(share=either(dice.chance(retired, 0.55), 0.55, 1.0))
    paydays = ["monthly 3", *(f"monthly wednesday {week}" for week in (2, 3, 4))]
    state = streams(
        retired,
        role="benefit",
        name="SSA TREAS 310",
        schedule=dice.pick(retired, paydays),
        cents=rounded(col("income") * col("share"), 100),
        changes=END - as_date(END).timetuple().tm_yday + 1,
        change=1.025,
        is_early=True,
        code=Code.ACH_CREDIT,
        text="SSA TREAS 310 XXSOC SEC",
        tail=Tail.COMPACT_DATE,
    )
    some = retired.filter(col("share") < 1)
    some = some.with_columns(
        name=dice.pick(some, STEMS) + dice.pick(some, [" RET SYS", " LIFE", " TRUST"])
    )
    private = streams(
        some,
        role="pension",
        schedule=dice.pick(some, ["monthly 1", "monthly last", "monthly 15"]),
        cents=col("income") * 0.45,
        is_early=True,
        code=Code.ACH_CREDIT,
        text=ach_text(
            dice, some, dice.pick(some, [" PENSION", " PENS PMT", " ANNUITY", " RETIREMENT"])
        ),
        tail=dice.pick(some, list(Tail)),
    )
    return [state, private]


def _benefits(dice: Dice, rows: pl.DataFrame) -> pl.DataFrame:
    paydays = {
        "VACP TREAS 310 XXVA BENEF": "monthly 1",
        "SSI TREAS 310 XXSUPP SEC": "monthly 1",
        "ST DEPT OF LABOR UI BENEFIT": "weekly tuesday",
        "STATE WORKFORCE UNEMPLOYMT": "weekly wednesday",
    }
    rows = rows.with_columns(name=dice.pick(rows, list(paydays)))
    schedule = col("name").replace_strict(paydays, return_dtype=pl.String)
    return streams(
        rows,
        role="benefit",
        schedule=schedule,
        cents=rounded(col("income") / either(schedule == "monthly 1", 1, 4.35), 100),
        is_early=True,
        code=Code.ACH_CREDIT,
        text=col("name"),
        tail=Tail.REFERENCE,
    )


def _from_elsewhere(dice: Dice, rows: pl.DataFrame, share: float) -> pl.DataFrame:
    """A standing order from the holder's account at another bank."""
    rows = rows.with_columns(
        name=dice.pick(rows, OTHER_BANKS),
        schedule=either(dice.chance(rows, 0.7), dice.pick(rows, _MONTHLY), "biweekly monday a"),
    )
    entries = [" TRANSFER", " EXT TRNSFR", " ACH XFER", " P2P", " WEBXFR", ""]
    monthly = col("income") * share / either(col("schedule").str.starts_with("bi"), 2.17, 1)
    return streams(
        rows,
        role="outside_transfer",
        cents=rounded(monthly, 5000),
        code=Code.ACH_CREDIT,
        text=col("name") + dice.pick(rows, entries) + " " + col("holder_name"),
        tail=dice.pick(rows, [Tail.NONE, Tail.REFERENCE]),
    )


def _rent(dice: Dice, rows: pl.DataFrame) -> pl.DataFrame:
    ways = [Code.P2P_CREDIT, Code.P2P_CREDIT, Code.CHECK_DEPOSIT, Code.ACH_CREDIT]
    rows = rows.with_columns(name=person(dice, rows), code=dice.pick(rows, ways))
    text = col("name") + dice.pick(rows, ["", "", " RENT", " APT 2"])
    text = either(col("code") == Code.P2P_CREDIT, "PAYPEER FROM " + text, text)
    return streams(
        rows,
        role="rent_received",
        schedule=dice.pick(rows, ["monthly 1", "monthly 1", "monthly 3", "monthly 28"]),
        cents=rounded(dice.around(rows, 85_000, 0.35), 2500),
        delay=either(col("code") == Code.ACH_CREDIT, 0, 4),
        text=either(col("code") == Code.CHECK_DEPOSIT, "MOBILE CHECK DEPOSIT", text),
        tail=Tail.REFERENCE,
    )


def _takings(dice: Dice, firms: pl.DataFrame) -> pl.DataFrame:
    firms = firms.with_columns(name=dice.pick(firms, ["MERCH BANKCARD", "TILLPOINT INC"]))
    return streams(
        firms,
        role="business_receipt",
        schedule=dice.pick(firms, ["weekly monday", "weekly tuesday"]),
        cents=col("income") / 4.5,
        spread=0.3,
        code=Code.ACH_CREDIT,
        text=ach_text(dice, firms, dice.pick(firms, [" SETTLEMENT", " MERCH DEP"])),
        tail=Tail.DATE_AND_REFERENCE,
    )


def pay_items(dice: Dice, pay: pl.DataFrame, ledgers: pl.DataFrame) -> list[pl.DataFrame]:
    """Paychecks, some of them split between two accounts, and the bonuses that come with them."""
    jobs = pay.group_by("stream", maintain_order=True).agg(
        col("customer").first(), usual=col("cents").mean()
    )
    jobs = jobs.with_columns(into=dice.pick(jobs, {"": 70, "savings": 15, "second": 15}))
    jobs = pl.concat(
        beside(jobs.filter(into=slot), ledgers, slot) for slot in ("", "savings", "second")
    )
    jobs = jobs.with_columns(
        fixed=either(dice.chance(jobs, 0.6), rounded(col("usual") * 0.1, 2500)),
        has_bonus=dice.chance(jobs, 0.25),
    )
    pay = pay.join(jobs.drop("customer"), on="stream", maintain_order="left")
    part = col("fixed").fill_null(col("cents") // 7).clip(0, col("cents") // 2)
    pay = pay.with_columns(
        part=either(col("made").is_between("other_first", "other_last"), part, 0)
    )
    in_season = col("made").cast(pl.Date).dt.month().is_in([3, 12])
    bonuses = dice.some(pay.filter("has_bonus", in_season), 0.5).unique(
        ["stream"], keep="first", maintain_order=True
    )
    named = col("text").str.replace(r" (PAYROLL|SALARY|DIRECT DEP)", " BONUS")
    return [
        items(pay, cents=col("cents") - col("part")),
        items(pay.filter(col("part") > 0), ledger=col("other_ledger"), cents=col("part")),
        items(
            bonuses,
            role="bonus",
            made=col("made") + dice.pick(bonuses, [0, 3, 5, 6]),
            cents=rounded(col("usual") * dice.uniform(bonuses, 0.6, 3.5)),
            text=either(dice.chance(bonuses, 0.5), named, col("text")),
        ).filter(col("day") <= bonuses["last"]),
    ]


def windfalls(dice: Dice, main: pl.DataFrame, start: int) -> list[pl.DataFrame]:
    """Tax refunds, cash, and money from friends."""
    people = main.filter(holder="individual")
    found = []
    for year in range(as_date(start).year, as_date(END).year + 1):
        season = END + (as_date(END).replace(year, 2, 10) - as_date(END)).days
        for text, share, cents in (
            ("IRS TREAS 310 TAX REF", 0.6, 160_000),
            ("ST DEPT REVENUE TAXRFD", 0.3, 35_000),
        ):
            rows = dice.some(people, share)
            rows = rows.with_columns(made=forward(dice.between(rows, season, season + 85)))
            rows = rows.filter(col("made").is_between("first", "last"))
            amount = rounded(dice.around(rows, cents, 0.6), 100)
            found.append(
                items(
                    rows,
                    role="tax_refund",
                    cents=amount,
                    code=Code.ACH_CREDIT,
                    text=text,
                    tail=Tail.COMPACT_DATE,
                )
            )
    cash = dice.events(main, dice.pick(main, [0, 0.1, 0.2, 1.2]))
    friends = dice.events(people.filter("online"), 0.5)
    return [
        *found,
        items(
            cash,
            role="cash_deposit",
            cents=rounded(dice.around(cash, 12_000, 0.7), 2000),
            code=Code.DEPOSIT,
            text=dice.pick(cash, ["DEPOSIT", "CASH DEPOSIT", "TELLER DEPOSIT"]),
        ),
        items(
            friends,
            role="p2p_received",
            cents=rounded(dice.around(friends, 4000, 0.8), 500),
            code=Code.P2P_CREDIT,
            text="PAYPEER FROM " + person(dice, friends),
            tail=Tail.REFERENCE,
        ),
    ]
