"""Merchant categories."""

from .categories import CATEGORIES, NONDURABLE, category_of_mcc

__all__ = ["CATEGORIES", "NONDURABLE", "category_of_mcc"]
