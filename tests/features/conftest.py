import pytest

from bankmicro.features.build import build_tables, definitions

BOOKS = ("balance_breaks", "book_tie_out", "account_months", "daily_totals")


@pytest.fixture
def books_only(monkeypatch):
    """Build the balances and what they rest on, and none of the slower tables."""
    known = {definition.schema.name: definition for definition in definitions()}
    names = list(BOOKS)
    for name in names:
        names += [n for n in known[name].inputs if n in known and n not in names]

    def derive(draft, _, settings, rebuild=False):
        return build_tables(draft, [known[n] for n in names], settings.query_values, rebuild)

    monkeypatch.setattr("bankmicro.app.refresh.derive", derive)
