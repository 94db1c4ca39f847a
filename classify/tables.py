"""The derived tables that hold merchant categories."""

from __future__ import annotations

from ..store.derivation import Definition
from ..store.schema import MONEY, Column, Schema
from .categories import CATEGORIES
from .descriptors import WATCH, compute_descriptors
from .spending import compute_spending
from .storage import compute_model

_NEEDS = "transactions with purchases, best with a description and an mcc"
_MERCHANT = Column(
    "merchant", "VARCHAR", "The merchant's one name. Null for cash, checks, people and no name."
)
_CATEGORY = Column("category", "VARCHAR", f"One of {', '.join(CATEGORIES)}.")
_CONFIDENCE = Column(
    "confidence", "DOUBLE", "The chance that the category is right. 0 where nothing is known."
)

MODEL = Definition(
    Schema(
        "merchant_model",
        "The merchant model in use. Only `bankmicro classify train` replaces it.",
        ("model_id",),
        (
            Column("model_id", "VARCHAR", "The start of the model's SHA-256."),
            Column("trained_through", "DATE", "The last purchase that it learned from."),
            Column("labelled_rows", "BIGINT", "The purchases and labels that it learned from."),
            Column("descriptors", "INTEGER", "The distinct descriptors among them."),
            Column("categories", "INTEGER", "The distinct categories among them."),
            Column("seed", "BIGINT", "The seed of its random draws."),
            Column("format", "INTEGER", "The version of its layout."),
            Column("model", "BLOB", "Arrays of numbers, as a NumPy .npz archive of megabytes."),
        ),
        "enough transactions with an mcc, or inbox/merchant_labels*. Until then, rules are used",
    ),
    ("transactions", "merchant_labels"),
    compute=compute_model,
    uses=("categories_min_labelled_rows", "categories_seed"),
)

DESCRIPTORS = Definition(
    Schema(
        "merchant_descriptors",
        "Each distinct descriptor of a purchase that has no MCC, and its category.",
        ("descriptor",),
        (
            Column("descriptor", "VARCHAR", "The description without dates, cards and references."),
            Column("first_date", "DATE", "The day it first posted with no MCC."),
            _MERCHANT,
            _CATEGORY,
            Column("category_source", "VARCHAR", "model, rule, or override for merchant_labels."),
            _CONFIDENCE,
        ),
        _NEEDS,
        date_column="first_date",
        personal=True,
    ),
    ("transaction_flows", "merchant_model", "merchant_labels"),
    compute=compute_descriptors,
    watches={"transaction_flows": WATCH},
    reach=0,
)

SPENDING = Definition(
    Schema(
        "spending",
        "Every purchase, bill, cash withdrawal and refund, with its merchant and category.",
        ("load_id", "line"),
        (
            Column("account_id", "VARCHAR", "The account."),
            Column("posted_date", "DATE", "The day it posted."),
            Column("amount", MONEY, "Negative for a purchase, and positive for a refund."),
            Column("description", "VARCHAR", "The statement text."),
            _MERCHANT,
            _CATEGORY,
            Column("category_source", "VARCHAR", "What decided: override, mcc, model or rule."),
            _CONFIDENCE,
            Column(
                "is_nondurable",
                "BOOLEAN",
                "Restaurants, gas_grocery, entertainment or services. Null at confidence 0.",
            ),
            Column("kind", "VARCHAR", "As in transactions."),
            Column("flow", "VARCHAR", "As in transaction_flows."),
            Column("load_id", "INTEGER", "With line, the row in transactions."),
            Column("line", "BIGINT", "With load_id, the row in transactions."),
        ),
        _NEEDS,
        sharded=True,
        date_column="posted_date",
    ),
    ("transactions", "transaction_flows", "merchant_descriptors"),
    compute=compute_spending,
    uses=("categories_overrides",),
    audits={
        "every purchase has a category and a confidence from 0 to 1": """
            SELECT 1 FROM spending WHERE posted_date >= $since
            AND (category IS NULL OR confidence IS NULL OR confidence NOT BETWEEN 0 AND 1)"""
    },
    reach=0,
)

TABLES = [MODEL, DESCRIPTORS, SPENDING]
