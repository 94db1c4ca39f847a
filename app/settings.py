"""Reading bankmicro.toml."""

from __future__ import annotations

import tomllib
from decimal import Decimal
from pathlib import Path

from pydantic import Field, ValidationError

from ..classify.settings import Categories
from ..etl.config import Source
from ..etl.privacy import PrivacySettings
from ..features.settings.balances import Balances
from ..features.settings.links import Links
from ..features.settings.overdrafts import Overdrafts
from ..features.settings.pay import Pay
from ..features.settings.turnover import Turnover
from ..store.access import Access
from ..store.errors import UsageError
from ..store.section import Section, decoded
from ..store.workers import SHARD_ROWS


class StoreSettings(Section):
    access: Access = "owner"
    keep_days: float = Field(default=7, ge=0)
    shard_rows: int = Field(default=SHARD_ROWS, ge=100)


class RefreshSettings(Section):
    settle_seconds: float = Field(default=1, ge=0, le=600)
    max_age_hours: float = Field(default=26, gt=0, le=1e6)


class Settings(Section):
    sources: dict[str, Source] = Field(default_factory=dict)
    store: StoreSettings = StoreSettings()
    refresh: RefreshSettings = RefreshSettings()
    privacy: PrivacySettings = PrivacySettings()
    balances: Balances = Balances()
    pay: Pay = Pay()
    links: Links = Links()
    overdrafts: Overdrafts = Overdrafts()
    turnover: Turnover = Turnover()
    categories: Categories = Categories()

    @property
    def query_values(self) -> dict[str, object]:
        """What the derived tables read, each named `section_key`."""
        sections = self.model_dump(exclude={"sources"})
        return {f"{name}_{key}": v for name, keys in sections.items() for key, v in keys.items()}


def read_settings(path: Path) -> Settings:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        return Settings()
    except OSError as error:
        raise UsageError(f"{path.name} cannot be read: {error.strerror}.") from None
    return parse_settings(decoded(raw), path.name)


def parse_settings(text: str, name: str) -> Settings:
    try:
        return Settings.model_validate(tomllib.loads(text, parse_float=Decimal))
    except tomllib.TOMLDecodeError as error:
        hint = " Put text that has backslashes in single quotes." if "\\" in text else ""
        raise UsageError(f"{name} is not valid TOML: {error}.{hint}") from None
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
