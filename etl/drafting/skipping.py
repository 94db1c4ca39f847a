"""Skip rules for a ledger's rows that never posted, are in another currency, or are no rows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from ..checking import marks
from ..checking.skip_rules import matches
from ..config import SkipRule
from ..mapping.aliases import folded, is_named
from .amounts import Amounts, read_amounts
from .profiling import Profile
from .proposal import TO_FILL, Entry, Proposal, toml

_OPENING_LINE = (
    r"^\W*((opening|beginning|starting|previous)( ledger)? bal(ance)?"
    r"|balance (brought )?forward)( (as )?(of|at|on))?[\W\d]*$"
)
_BALANCE_LINE = (
    r"^\W*((opening|beginning|starting|closing|ending|previous|daily)( ledger)? balance"
    r"|balance (brought |carried )?forward)"
)


def dated_rows(profile: Profile, column: str) -> pl.Series:
    texts = profile[column]
    return (texts.str.contains(r"\d.*\d") & ~texts.str.contains("(?i)total")).fill_null(False)


@dataclass
class Skipping:
    """`profile` has the rows that the rules so far have left."""

    profile: Profile
    draft: Proposal

    def _rows_of(self, column: str, test: dict[str, Any]) -> pl.Series:
        return matches(SkipRule.model_validate(test), self.profile[column])

    def _skip(self, name: str, column: str, test: dict[str, Any], why: str = "") -> None:
        rows = self._rows_of(column, test)
        names = (f"{name}_{n}" if n > 1 else name for n in range(1, len(self.draft.skip) + 2))
        rule = {"column": self.profile.reference(column), **test}
        note = f"guess: {rows.sum():,} of the rows seen{why and ', '}{why}"
        self.draft.skip[next(n for n in names if n not in self.draft.skip)] = Entry(rule, note)
        self.draft.used.setdefault(column, "")
        self.profile = self.profile.where(~rows)

    def headings(self) -> None:
        """Not where rows follow a heading such as "Pending", for then they would load as posted."""
        found = self.profile.first.headings
        last = (text for line, text in found.items() if line + 1 not in found)
        if found and not marks.unposted_values("status", list(last)):
            words = sorted(set(found.values()))
            self.draft.skip["headings"] = Entry({"column": 1, "equals": words})

    def undated(self, dates: str, description: str | None) -> None:
        """Subtotals, and rows that wait to post. Other rows with no date are left to be refused."""
        profile = self.profile
        is_dated, is_blank = dated_rows(profile, dates), profile[dates].is_null()
        # Lines below a file's last date are its foot, whose totals the loader checks.
        rows = pl.DataFrame({"dated": is_dated, "file": profile.files})
        above = rows.select(pl.col("dated").cum_sum(reverse=True).over("file") > 0).to_series()
        inside = profile.where(above & ~is_dated)
        others = (name for name in profile.named("posted_date") if name != dates)
        if is_blank.any() and any(dated_rows(profile, n).filter(is_blank).all() for n in others):
            self._skip("not_posted", dates, {"equals": [""]}, "with no posting date yet")
        elif inside.share(dates, "(?i)total"):
            self._skip("subtotals", dates, {"matches": "total"})
        elif self._are_subtotals(inside, dates, description):
            self._skip("subtotals", dates, {"equals": [""]})
        if words := sorted(marks.unposted_values("status", list(self.profile.counts(dates)))):
            self._skip("not_posted", dates, {"equals": words})
        self.profile = self.profile.where(dated_rows(self.profile, dates))

    @staticmethod
    def _are_subtotals(undated: Profile, dates: str, description: str | None) -> bool:
        undated = undated.where(undated[dates].is_null())
        if description is None or not undated.rows.height:
            return bool(undated.rows.height)
        return bool(undated[description].fill_null("total").str.contains("(?i)total").all())

    def balance_lines(self, description: str | None, amounts: Sequence[str]) -> None:
        """Lines that only state a balance, and have no amount."""
        if description and amounts:
            test = {"matches": _BALANCE_LINE}
            lines = self.profile.where(self._rows_of(description, test))
            if lines.rows.height and not any(lines[name].count() for name in amounts):
                self._skip("balance_lines", description, test)

    def worded_rows(self, description: str | None, accounts: Sequence[str]) -> None:
        """Lines that have an amount, and whose description says that it did not move."""
        if description is None:
            return
        for name, pattern in marks.NO_MOVEMENT.items():
            test = {"matches": f"^{pattern}"}
            if not (rows := self._rows_of(description, test)).any():
                continue
            if reason := self._did_post(rows, accounts):
                self.draft.allow("statuses", f"the rows described as {name} {reason}")
            else:
                self._skip(name, description, test)
        # One opening line anchors an account. Statements that each have one would add them up.
        test = {"matches": _OPENING_LINE}
        lines = self.profile.where(self._rows_of(description, test))
        keys = pl.DataFrame([lines[name].alias(str(n)) for n, name in enumerate(accounts)])
        recurs = lines.rows.height > (keys.n_unique() if keys.height else 1)
        if recurs or (lines.rows.height and self.profile.named("balance")):
            self._skip("opening_balances", description, test)
        elif lines.rows.height:
            rule = toml({"column": self.profile.reference(description), **test})
            self.draft.hints.append(
                "An opening balance loads as a row. If later files restate it, set "
                f"skip.opening_balances = {rule}"
            )

    def _statuses(self) -> Iterator[str]:
        profile = self.profile
        names = [n for n in profile.names if marks.may_mark_unposted(n, profile.counts(n))]
        return iter(sorted(names, key=lambda name: not folded(name).startswith("cur")))

    def worded_statuses(self, accounts: Sequence[str]) -> None:
        for name in self._statuses():
            counts = self.profile.counts(name)
            words = sorted(marks.unposted_values(name, counts))
            test: dict[str, Any] = {"equals": words}
            if re.fullmatch("(curr)?rtxnstatcd", folded(name)) and set(counts) - {"C"}:
                test = {"not_equals": ["C"]}  # C is complete, and E in error
            elif not words:
                continue
            elif is_named(name, ".*DATE") and self.profile.share(name, r"\d.*\d"):
                test = {"matches": "[1-9]"}
            if reason := self._did_post(self._rows_of(name, test), accounts):
                self.draft.allow("statuses", f"the rows that {name} marks {reason}")
            else:
                self._skip("not_posted", name, test)

    def _did_post(self, marked: pl.Series, accounts: Sequence[str]) -> str | None:
        """Why rows that are marked must load all the same."""
        rest = self.profile.where(~marked)
        whole, without = read_amounts(self.profile, accounts), read_amounts(rest, accounts)
        if not whole or not without:
            return None
        if whole.tie.holds and whole.tie.share > without.tie.share and without.tie.steps:
            return "moved the balance"
        keys = {str(n): self.profile[name] for n, name in enumerate(accounts)}
        rows = pl.DataFrame({**keys, "cents": whole.candidate.cents})
        undoing = rows.filter(~marked).with_columns(-pl.col("cents"))
        own = rows.filter(marked, pl.col("cents") != 0)
        undone = own.join(undoing, on=rows.columns, how="semi")
        is_paired = own.height and undone.height == own.height and not without.tie.holds
        return "are each undone by another row" if is_paired else None

    def coded_statuses(self, found: Amounts | None) -> None:
        stated = found.balances if found and found.tie.steps and found.tie.share == 1 else None
        for name in self._statuses():
            counts = self.profile.counts(name)
            if not (codes := marks.unclear_statuses(name, counts)):
                continue
            # A row that states no balance takes no part in a tie.
            if stated and not stated.cents.filter(self.profile[name].is_in(codes)).has_nulls():
                self.draft.allow("statuses", f"rows of every {name} moved the balance")
                continue
            seen = ", ".join(f"{toml(code)} ({rows:,})" for code, rows in counts.most_common(20))
            rule: dict[str, Any] = {"column": self.profile.reference(name), "not_equals": []}
            note = f"{TO_FILL} those that posted among {seen}"
            self.draft.skip["status"] = Entry(rule, note, {**rule, "not_equals": list(counts)})
            self.draft.used.setdefault(name, "")
            return

    def other_currencies(self, found: Amounts, usual: Profile) -> None:
        """`usual` has the rows that never posted too, which also show the file's own currency."""
        profile = self.profile
        names = marks.currency_columns({name: profile.counts(name) for name in profile.names})
        name = marks.currency_column(found.candidate.columns[0], names)
        if foreign := self._other_currency_column(found.candidate.columns[0]):
            why = f"whose amount is in {foreign}, and cannot be added"
            self._skip("other_currencies", found.candidate.columns[0], {"equals": [""]}, why)
        elif name is not None:
            self._keep_one_currency(name, names, found, usual)

    def _other_currency_column(self, amount: str) -> str | None:
        """As USD$ beside CAD$: it has an amount wherever the drafted column has none."""
        by_currency = [n for n in self.profile.names if is_named(n, ".*AMT(in)?CCY CCY")]
        blanks = self.profile.where(self.profile[amount].is_null())
        if amount not in by_currency or not blanks.rows.height:
            return None
        return next((name for name in by_currency if blanks.filled(name) == 1), None)

    def _keep_one_currency(
        self, name: str, names: Sequence[str], found: Amounts, usual: Profile
    ) -> None:
        profile = self.profile
        if len(seen := marks.currencies_among(profile.counts(name))) < 2:
            return
        if found.tie.steps and found.tie.share == 1:
            self.draft.allow("currencies", f"one balance runs through the rows of every {name}")
            return
        (main, rows), *_ = usual.counts(name).most_common(1)
        others = ", ".join(currency for currency in seen if currency != main)
        # Beside a billing currency, the one amount may have been converted already.
        if 2 * rows > usual[name].count() and not marks.currency_column("billed", names):
            test = {"not_equals": [main, *[""] * self.profile[name].has_nulls()]}
            self._skip("other_currencies", name, test, f"as {others} cannot be added to {main}")
        else:
            rule: dict[str, Any] = {"column": self.profile.reference(name), "not_equals": []}
            note = f"{TO_FILL} the one currency to load, of {', '.join(seen)}"
            note += '. If all amounts are in one, set allow = ["currencies"] instead'
            self.draft.skip["other_currencies"] = Entry(rule, note)
            self.draft.used.setdefault(name, "")
