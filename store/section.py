"""The base of every table in bankmicro.toml."""

from __future__ import annotations

import codecs
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from .errors import did_you_mean


class Section(BaseModel):
    """A table of the configuration. A key that it does not know is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def _expand(cls, shorthand: Any) -> Any:
        return shorthand

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        given = given if isinstance(given, dict | cls) else cls._expand(given)
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in keys:
                raise ValueError(f'there is no setting "{key}". {did_you_mean(key, keys)}')
        return given


def decoded(raw: bytes) -> str:
    """A file of settings or SQL, as any usual editor saves it."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
