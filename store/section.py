"""Reading and checking settings: bankmicro.toml, and the options of a command."""

from __future__ import annotations

import codecs
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .errors import UsageError, did_you_mean

CONFIG = "bankmicro.toml"


class Section(BaseModel):
    """A table of the configuration. A key that it does not know is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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


def read_toml(path: Path) -> dict[str, Any]:
    """A file that does not exist is empty."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise UsageError(f"{path.name} cannot be read: {error.strerror}.") from None
    return parse_toml(decoded(raw), path.name)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        hint = " Put text that has backslashes in single quotes." if "\\" in text else ""
        raise UsageError(f"{name} is not valid TOML: {error}.{hint}") from None


def validated[S: Section](kind: type[S], values: object, name: str) -> S:
    """The section with these values, or an error that lists what is wrong with them in `name`."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for found in error.errors():
            # Where several types are allowed, pydantic adds each one's name to the place.
            steps = [str(step) for step in found["loc"]]
            steps = [
                s for s in steps if s not in ("str", "bool") and "[" not in s and "-int" not in s
            ]
            message = (
                found["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            )
            if found["type"] == "missing":
                message = "this setting is required"
            elif found["type"] != "value_error":
                message += f", not {found['input']!r}"
            problems.setdefault(".".join(steps), message if message[-1] in ".?" else f"{message}.")
        lines = (f"{name}{place and ', '}{place}: {message}" for place, message in problems.items())
        raise UsageError("\n".join(lines)) from None
