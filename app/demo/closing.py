"""What the demo found, and commands worth trying next."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from ..report import decisions

_NEXT = (
    ("query", "spending_by_category"),
    ("query", "overdraft_fees_by_segment"),
    ("sql", "SELECT frequency, count(*) AS streams FROM pay_streams GROUP BY ALL"),
    ("tables",),
)


def overview(project: Path) -> str:
    """The commands work from any folder, and with no environment activated."""
    root = Path(project).expanduser().resolve()
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    commands = (f"  {join([*_program(), '-C', str(root), *words])}" for words in _NEXT)
    truth = f"\nAll of it is simulated, and what is true of it is in {root / 'truth'}. Try:"
    return "\n".join(
        [decisions.overview(root), truth, *commands, f"\nThe report is {root / 'report.html'}"]
    )


def _program() -> list[str]:
    script = shutil.which("bankmicro", path=sysconfig.get_path("scripts"))
    return [script] if script else [sys.executable, "-P", "-m", "bankmicro"]
