"""The section [categories] of bankmicro.toml."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, field_validator

from ..store.errors import did_you_mean
from ..store.section import Section
from .categories import CATEGORIES


def check_words(words: str) -> None:
    if not any(character.isalnum() for character in words):
        raise ValueError(f'"{words}" has no letter or digit to look for in a description')


class Categories(Section):
    """`overrides` map words in a description to a category, whatever its MCC.

    `names` map words to the merchant's one name.
    `refresh` trains the first model once `min_labelled_rows` purchases or labels have a category.
    """

    overrides: dict[str, str] = Field(default_factory=dict)
    names: dict[str, Annotated[str, Field(min_length=1)]] = Field(default_factory=dict)
    min_labelled_rows: Annotated[int, Field(ge=1)] = 500
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0

    @field_validator("overrides")
    @classmethod
    def _known_categories(cls, overrides: dict[str, str]) -> dict[str, str]:
        for words, category in overrides.items():
            check_words(words)
            if category not in CATEGORIES:
                raise ValueError(
                    f'"{words}" is given "{category}", which is no category. '
                    + did_you_mean(category, CATEGORIES)
                )
        return overrides

    @field_validator("names")
    @classmethod
    def _words_to_name(cls, names: dict[str, str]) -> dict[str, str]:
        for words in names:
            check_words(words)
        return names
