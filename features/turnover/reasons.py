"""Why an account closed, from the bank's code or from a clerk's words."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

from ..settings.turnover import Reason, reason_key

NOT_CHOSEN = ("charged_off", "closed_by_bank", "inactivity", "died")

_ELSEWHERE = r"(?:an)?other (?:bank|institution|fi|cu)|(?:new|different|online) bank|credit union"
# The first that matches wins, so a cause (a death, a move) comes before what was then done.
_WORDINGS: dict[Reason, str] = {
    "unknown": r"^(?:|none|n a|unk|unknown|unspecified|not (?:given|stated|provided)|no reason.*)$",
    "died": r"died|death|deceased?|decd|dec d|decedent|passed$|passed away|estate settle\w*",
    "charged_off": r"(?:charged?|chg|chrg|chgd|write|written|wrote) ?offs?|^[cw] o$|collections?"
    r"|overdrawn|(?:negative|neg) bal\w*|unpaid (?:overdrafts?|od)|bankrupt\w*",
    "closed_by_bank": r"fraud\w*|abuse|suspicious|kiting|for cause"
    r"|excessive (?:overdrafts?|od|nsf)",
    "inactivity": r"inactiv\w*|inact|dorm(?:an\w*)?|escheat\w*|abandon\w*|unclaimed|no activity"
    r"|(?:zero|0) bal\w*|never funded",
    "moved": r"relo(?:c\w*)?|(?:out of|left|leaving) (?:the )?(?:area|state|town|country)"
    r"|emigrat\w*|mov(?:ed?|ing) (?:away|abroad|overseas|house)",
    "better_terms": rf"{_ELSEWHERE}|competit\w*|elsewhere|(?:switch|chang)\w* banks?",
    "internal_transfer": r"internal\w*|(?:new|another|other|existing|different) (?:acct|account|cd)"
    r"|(?:to|into) (?:a )?(?:new )?(?:checking|savings|cd|money market)|product (?:change|switch)"
    r"|conver(?:ted|sion)|upgraded?|reopen\w*|renew(?:ed|al)|roll(?:ed)? ?over",
    "no_longer_needed": r"(?:no longer|not|doesn t|don t) (?:need|us|want|requir)\w*|no need"
    r"|unneeded|unused|consolidat\w*|duplicate|matur\w*|business (?:closed|sold)|out of business",
}
# Words that decide only where no cause is named: "moved funds for a better rate" is no move.
_HINTS: dict[Reason, str] = {
    "closed_by_bank": r"by (?:the )?bank|bank (?:closed|decision|initiated)|forced?|involuntary",
    "better_terms": r"better|rates?|fees?|service|pricing|yield|apy|dissatisf\w*|unhappy",
    "moved": r"mov(?:ed?|ing)(?! (?:funds|money|balance))",
    "died": r"^estate",
}
_RULES = [
    (reason, re.compile(rf"\b(?:{words})\b"))
    for reason, words in (*_WORDINGS.items(), *_HINTS.items())
]


def read_reason(stated: str, codes: Mapping[str, Reason]) -> tuple[Reason, str]:
    """The reason, and whether it came from the `code` map or from the `text`."""
    coded = codes.get(reason_key(stated))
    return (coded, "code") if coded else (_from_text(stated), "text")


@lru_cache(maxsize=100_000)
def _from_text(stated: str) -> Reason:
    text = " ".join(re.findall(r"[^\W_]+", stated.lower()))
    if reason := next((reason for reason, words in _RULES if words.search(text)), None):
        return reason
    # A code that is not in the map tells nothing.
    is_words = text == "other" or re.search(r"[^\W\d]{6}|[^\W\d]{3} [^\W\d]{3}", text)
    return "other" if is_words else "unknown"
