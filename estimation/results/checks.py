"""Checks of a fit against its own data, and the standing that they give each estimate."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Literal, get_args

from .summary import few, listed

if TYPE_CHECKING:
    from .result import Estimate, Result

Standing = Literal["measured", "tested", "untested", "failed"]
BEST_FIRST: tuple[Standing, ...] = get_args(Standing)
# The diagnostic that gives, for each finding, the estimates that it states.
STATED = "_stated"
REFUSAL, _ALSO = "Do not rely on ", " Other checks fail too: "
UNCHECKED = "No check on these data bears on it."


@dataclass(frozen=True, kw_only=True)
class Check:
    """A quantity that a decision will rest on, as the data show it and as the fit predicts it.

    `benchmark` is the simple forecast's figure. `meaning` is a sentence for the analyst, true of
    the outcome. `bears_on` names the estimates that stand or fall with it, and may use `*`.
    """

    name: str
    observed: float | None
    predicted: float | None
    benchmark: float | None = None
    is_held_out: bool = False
    passed: bool
    meaning: str
    bears_on: tuple[str, ...] = ()
    unit: str | None = None

    def __post_init__(self) -> None:
        for name in ("observed", "predicted", "benchmark"):
            value = getattr(self, name)
            known = value is not None and math.isfinite(value)
            object.__setattr__(self, name, float(value) if known else None)
        for name in ("is_held_out", "passed"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        object.__setattr__(self, "bears_on", tuple(self.bears_on))

    def bears(self, estimate: str) -> bool:
        return _is(estimate, self.bears_on)


def within(observed: float, predicted: float, *, share: float = 0, amount: float = 0) -> bool:
    """Whether the miss is at most `share` of what was observed, or at most `amount`. NaN is not."""
    return bool(abs(predicted - observed) <= max(share * abs(observed), amount))


class Finding(str):
    """A sentence that states some estimates as fact. `graded` drops it if one has failed."""

    about: tuple[str, ...]

    def __new__(cls, sentence: str, *about: str) -> Finding:
        finding = super().__new__(cls, sentence)
        finding.about = about
        return finding


def graded(
    result: Result,
    *,
    measured: Collection[str] = (),
    borrowed: Mapping[str, str] | None = None,
    rests_on: Mapping[str, Sequence[str]] | None = None,
    fit: Result | None = None,
) -> Result:
    """The result with a standing on each estimate, and no finding that states a failed one.

    Names may use `*`. `measured` estimates are counted from the data. `borrowed` gives, for those
    that rest on a supplied value or on what these data cannot test, a sentence that says which.
    `rests_on` gives the estimates that each is computed from: the `fit`'s, for a scenario, or
    else the result's own. An estimate takes the worst of all that applies to it, and with nothing
    to go by it is untested.
    """
    done: dict[str, Estimate] = {}

    def sources(name: str, chain: tuple[str, ...]) -> Iterable[Estimate]:
        wanted = [s for key, names in (rests_on or {}).items() if _is(name, [key]) for s in names]
        if fit is not None:
            yield from (found for found in fit.estimates if _is(found.name, wanted))
            wanted = [source for source in wanted if source not in fit]
        yield from (grade(o, chain) for o in result if o not in chain and _is(o, wanted))

    def grade(name: str, chain: tuple[str, ...] = ()) -> Estimate:
        if name not in done:
            grounds = _grounds(
                _is(name, measured),
                [check for check in result.checks if check.bears(name)],
                [why for key, why in (borrowed or {}).items() if _is(name, [key])],
                list(sources(name, (*chain, name))),
            )
            worst = max((standing for standing, _ in grounds), key=BEST_FIRST.index)
            reasons = " ".join(why for standing, why in grounds if standing == worst)
            basis = " ".join(dict.fromkeys(re.split(r"(?<=\.) ", reasons)))
            done[name] = replace(result[name], standing=worst, basis=basis)
        return done[name]

    result = replace(result, estimates=tuple(grade(name) for name in result))
    failed = [found for found in result.estimates if found.standing == "failed"]
    stated = {
        str(finding): [name for name in result if _is(name, getattr(finding, "about", ()))]
        for finding in result.findings
    }
    kept = {
        text: names for text, names in stated.items() if not any(f.name in names for f in failed)
    }
    return replace(
        result,
        findings=list(dict.fromkeys([*kept, *_refusals(result)])),
        diagnostics=result.diagnostics | {STATED: kept},
    )


def _grounds(
    is_measured: bool, checks: list[Check], borrowed: list[str], sources: list[Estimate]
) -> list[tuple[Standing, str]]:
    grounds: list[tuple[Standing, str]] = [("untested", why) for why in borrowed]
    if failed := [check for check in checks if not check.passed]:
        others = [check.name for check in failed[1:]]
        also = f"{_ALSO}{listed(others)}." if others else ""
        grounds.append(("failed", failed[0].meaning + also))
    grounds += [(s.standing, s.basis or UNCHECKED) for s in sources if s.standing != "measured"]
    if is_measured:
        grounds.append(("measured", "Counted from the data."))
    elif passed := [check.name for check in checks if check.passed]:
        grounds.append(("tested", f"Checked against {listed(passed)}."))
    return grounds or [("untested", UNCHECKED)]


def _refusals(result: Result) -> Iterable[str]:
    """A sentence in place of the findings that were dropped, for each cause of failure."""
    causes: dict[str, list[str]] = {}
    for basis, names in result.causes("failed").items():
        causes.setdefault(basis.partition(_ALSO)[0], []).extend(names)
    return (f"{REFUSAL}{few(names)}. {cause}" for cause, names in causes.items())


def _is(name: str, patterns: Iterable[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
