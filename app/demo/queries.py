"""Commands worth trying on the demo bank."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from ..project import open_store

# By the table that each needs. None has a character that a shell reads inside double quotes.
_QUERIES = {
    "transactions": (
        "Where the money goes",
        "SELECT kind, channel, count(*) AS items, sum(amount) AS net FROM transactions "
        "GROUP BY ALL ORDER BY items DESC",
    ),
    "daily_balances": (
        "The accounts that were overdrawn most often",
        "SELECT account_id, count(*) AS days, min(balance) AS lowest FROM daily_balances "
        "JOIN accounts USING (account_id) WHERE product = 'checking' AND balance < 0 "
        "GROUP BY ALL ORDER BY days DESC LIMIT 10",
    ),
    "pay_streams": (
        "How often customers are paid",
        "SELECT frequency, count(*) AS streams FROM pay_streams GROUP BY ALL ORDER BY streams DESC",
    ),
    "spending": (
        "What they buy",
        "SELECT category, count(*) AS items, sum(amount) AS total FROM spending "
        "GROUP BY ALL ORDER BY items DESC LIMIT 10",
    ),
    "county_concentration": (
        "The most concentrated counties",
        "SELECT year, county_fips, banks, round(hhi) AS hhi FROM county_concentration "
        "ORDER BY year DESC, hhi DESC LIMIT 5",
    ),
}


def suggestions(project: Path) -> str:
    """Commands to paste, which work from any folder and with no environment activated."""
    root = Path(project).expanduser().resolve()
    tables = open_store(root).manifest.tables
    words = [*_program(), "sql", "-C", str(root)]
    command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    lines = [f"The bank is simulated, and what is true of it is in {root / 'truth'}. Try:"]
    for table, (title, query) in _QUERIES.items():
        if table in tables:
            lines.append(f'\n{title}:\n  {command} "{query}"')
    return "\n".join(lines)


def _program() -> list[str]:
    script = shutil.which("bankmicro", path=sysconfig.get_path("scripts"))
    return [script] if script else [sys.executable, "-P", "-m", "bankmicro"]
