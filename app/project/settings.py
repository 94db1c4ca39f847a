"""Reading bankmicro.toml."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field, create_model

from ...classify.settings import Categories
from ...estimation.catalog import MODELS, options_of
from ...etl.config import Source
from ...etl.mapping.privacy import PrivacySettings
from ...features.settings.balances import Balances
from ...features.settings.flows import Flows
from ...features.settings.links import Links
from ...features.settings.overdrafts import Overdrafts
from ...features.settings.pay import Pay
from ...features.settings.turnover import Turnover
from ...store.access import Access
from ...store.errors import UsageError
from ...store.section import Section, decoded, read_toml, validated
from ...store.workers import SHARD_ROWS


class StoreSettings(Section):
    access: Access = "owner"
    keep_days: float = Field(default=7, ge=0)
    shard_rows: int = Field(default=SHARD_ROWS, ge=100)


class RefreshSettings(Section):
    settle_seconds: float = Field(default=1, ge=0, le=600)
    max_age_hours: float = Field(default=26, gt=0, le=1e6)
    ignore: list[str] = Field(default_factory=list)


class ReportSettings(Section):
    title: str = "Bank report"
    currency: str = Field(default="$", max_length=8)
    min_cell: int = Field(default=10, ge=1)
    simulated: bool = False


_MODELS: dict[str, Any] = {model: (options_of(model), options_of(model)()) for model in MODELS}
if TYPE_CHECKING:
    Models = Section
else:
    Models = create_model("Models", __base__=Section, __module__=__name__, **_MODELS)


class Settings(Section):
    sources: dict[str, Source] = Field(default_factory=dict)
    store: StoreSettings = StoreSettings()
    refresh: RefreshSettings = RefreshSettings()
    privacy: PrivacySettings = PrivacySettings()
    balances: Balances = Balances()
    flows: Flows = Flows()
    pay: Pay = Pay()
    links: Links = Links()
    overdrafts: Overdrafts = Overdrafts()
    turnover: Turnover = Turnover()
    categories: Categories = Categories()
    models: Models = Models()
    report: ReportSettings = ReportSettings()

    @property
    def query_values(self) -> dict[str, object]:
        """What the derived tables read, each named `section_key`."""
        sections = self.model_dump(exclude={"sources", "models"}) | self.models.model_dump()
        return {f"{name}_{key}": v for name, keys in sections.items() for key, v in keys.items()}


def read_settings(path: Path) -> Settings:
    values = read_toml(path)
    try:
        return validated(Settings, values, path.name)
    except UsageError as error:
        raise UsageError("\n".join([*_unanswered(path), str(error)])) from None


def _unanswered(path: Path) -> Iterator[str]:
    """The questions that `init` left in a draft, which say more than the type of a blank does."""
    for number, line in enumerate(decoded(path.read_bytes()).splitlines(), 1):
        if found := re.match(r'[^#]*= (?:""|\[\])[^#]*#.*FILL IN (.*)', line):
            yield f"{path.name} line {number} is still to be filled in: {found[1]}."
