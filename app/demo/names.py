"""Invented people, employers and merchants. A likeness to a real one is chance."""

from __future__ import annotations

import polars as pl

from .dice import Dice, either


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


STEMS = [
    start + end
    for start in _words(
        "ALDER, BRAM, CALD, DUN, ELM, FARN, GLEN, HOLL, IVER, JESS, KEST, LARK, MARL, NOR, OAK, "
        "PEN, QUILL, ROOK, SEDGE, TARN, UMBER, VAN, WICK, YAR, ZELL, BIRCH, COR, THORN, WREN, HAZEL"
    )
    for end in _words("BY, COMBE, DALE, FIELD, GATE, HAVEN, HURST, MERE, MONT, STEAD, VALE, WYN")
]
TOWNS = [f"{stem} {('WI', 'IL', 'IA', 'MN')[n % 4]}" for n, stem in enumerate(STEMS[::13])]
_GIVEN_NAMES = _words(
    "ANA, BEN, CARLA, DEV, ELENA, FRANK, GRACE, HUGO, IRIS, JAMAL, KIM, LUIS, MEI, NOAH, OLGA, "
    "PRIYA, RAY, SARA, TOM, UMA, VICTOR, WANDA, YUSUF, ZOE"
)
_TRADES = _words(
    "LOGISTICS, MFG CO, HEALTH SYS, SCHOOL DIST, CONSULTING, FOODS INC, TOOL & DIE, STAFFING LLC, "
    "SOFTWARE, COUNTY, BUILDERS, PLASTICS, SENIOR CARE, FREIGHT, UNIV, MARKETS, INSURANCE, "
    "DENTAL PC, PRINTING, HOTEL GRP, INDUSTRIES, CORP, ENGINEERING, LABS, MOTORS, & SONS"
)
# A trade's MCC, share of purchases, median ticket in dollars, and the words in its shops' names.
_SHOPS = (
    (5411, 20, 42, "MARKET, FOODS, GROCERY, SUPERMARKET, FRESH MKT"),
    (5814, 17, 10, "BURGERS, COFFEE, TACOS, SUBS, DONUTS, DRIVE IN"),
    (5812, 11, 29, "GRILL, BISTRO, DINER, PIZZERIA, SUSHI, KITCHEN"),
    (5541, 11, 33, "FUEL, GAS, OIL, TRAVEL PLAZA, PETRO"),
    (5499, 5, 9, "MINI MART, QUICK STOP, CORNER STORE"),
    (5310, 7, 36, "DISCOUNT, DOLLAR STORE, SUPERSTORE"),
    (5912, 4, 19, "PHARMACY, DRUG, RX"),
    (5651, 3, 48, "APPAREL, OUTFITTERS, CLOTHING, BOUTIQUE"),
    (5251, 3, 38, "HARDWARE, LUMBER, HOME SUPPLY"),
    (5732, 1.5, 70, "ELECTRONICS, HEADPHONES OUTLET, COMPUTERS"),
    (5921, 2, 22, "LIQUOR, WINE & SPIRITS"),
    (5813, 2, 24, "TAVERN, PUB, TAPROOM"),
    (4121, 2, 17, "TAXI, RIDES, CAB CO"),
    (7523, 1, 7, "PARKING, PARK RAMP"),
    (7832, 1, 21, "CINEMA, THEATRES"),
    (7230, 1.5, 35, "SALON, BARBERS, NAILS"),
    (5995, 1.5, 34, "PET SUPPLY, PETS"),
    (5942, 1, 20, "BOOKS, BOOKSHOP"),
    (8011, 1, 55, "CLINIC, FAMILY MEDICINE"),
    (7538, 0.6, 160, "AUTO REPAIR, TIRE & LUBE"),
    (7011, 0.5, 170, "INN, SUITES, HOTEL"),
    (4511, 0.3, 260, "AIRWAYS, AIR LINES"),
)
_PROCESSORS = {"": 14, "SQ *": 2, "TST* ": 1, "PP*": 1, "SP ": 0.6, "CKE*": 0.4}
MERCHANTS = 4000


def person(dice: Dice, rows: pl.DataFrame) -> pl.Expr:
    return dice.pick(rows, _GIVEN_NAMES) + " " + dice.pick(rows, STEMS)


def company(dice: Dice, rows: pl.DataFrame) -> pl.Expr:
    return dice.pick(rows, STEMS) + " " + dice.pick(rows, _TRADES)


def merchants(dice: Dice) -> pl.DataFrame:
    """Shops in equal demand, each with the text that its terminal sends."""
    trades = pl.DataFrame(_SHOPS, ["mcc", "share", "ticket", "words"], orient="row")
    shares = trades["share"].to_numpy()
    shops = trades[dice.rng.choice(trades.height, MERCHANTS, p=shares / shares.sum())]
    words = pl.col("words").str.split(", ")
    trade = words.list.get(dice.between(shops, 0, words.list.len().cast(pl.Int64) - 1))
    name = dice.pick(shops, STEMS) + either(dice.chance(shops, 0.92), " " + trade, "")
    name = either(dice.chance(shops, 0.08), name.str.replace_all(" ", ""), name)
    name = (dice.pick(shops, _PROCESSORS) + name).str.head(dice.pick(shops, [18, 22, 25, 25]))
    number = dice.pick(shops, [" #", " ", " 00", " STORE "]) + dice.digits(shops, 4)
    text = name.str.strip_chars() + either(dice.chance(shops, 0.45), number, "")
    phone = "800-555-01" + dice.digits(shops, 2)
    text += " " + either(dice.chance(shops, 0.9), dice.pick(shops, TOWNS), phone)
    return shops.select(
        "mcc",
        ticket=pl.col("ticket") * 100,
        shop=either(dice.chance(shops, 0.1), text.str.to_titlecase(), text),
        hides_mcc=dice.chance(shops, 0.15),
    )
