"""The models' own input tables, and the public files that load into them."""

from . import atm, deposits, mortgages, withholding

_MODELS = (deposits, withholding, mortgages, atm)
TABLES = [table for model in _MODELS for table in model.TABLES]
PUBLISHED = [file for model in _MODELS for file in model.PUBLISHED]
