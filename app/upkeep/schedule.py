"""Ready-made entries for the system's scheduler. Nothing is installed."""

from __future__ import annotations

import getpass
import os
import re
import shlex
import sys
from enum import StrEnum
from pathlib import Path

from ...store.errors import UsageError, did_you_mean


class Scheduler(StrEnum):
    CRON = "cron"
    SYSTEMD = "systemd"
    WINDOWS = "windows"


def schedule(
    folder: str | os.PathLike[str] = ".", *, scheduler: str | None = None, at: str = "02:30"
) -> str:
    """The text that makes "cron", "systemd" or "windows" refresh and vacuum every day."""
    from ..project.folder import Project
    from ..project.settings import read_settings

    project = Project.at(folder)
    if not (time := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", at)):
        raise UsageError(f'"{at}" is not a time of day. Write it as 02:30.')
    scheduler = scheduler or (Scheduler.WINDOWS if os.name == "nt" else Scheduler.CRON)
    if scheduler not in _WRITERS:
        raise UsageError(
            f'There is no scheduler "{scheduler}". {did_you_mean(scheduler, _WRITERS)}'
        )
    text = _WRITERS[scheduler](project.root, int(time[1]), int(time[2]))
    privacy = read_settings(project.config).privacy
    if privacy.pseudonymise:
        text += f"\n# The job's environment must also have the key, in {privacy.key_variable}."
    return text


def _commands(root: Path) -> list[list[str]]:
    # -P keeps the project's own files off Python's path.
    return [
        [sys.executable, "-P", "-m", "bankmicro", "-C", str(root), c] for c in ("refresh", "vacuum")
    ]


def _cron(root: Path, hour: int, minute: int) -> str:
    both = " && ".join(map(shlex.join, _commands(root)))
    line = f"(umask 077; ({both}) >> {shlex.quote(str(root / 'refresh.log'))} 2>&1)"
    return f"# Add this line with `crontab -e`.\n{minute} {hour} * * * " + line.replace("%", "\\%")


def _systemd(root: Path, hour: int, minute: int) -> str:
    def quoted(word: str) -> str:
        return '"' + re.sub(r"[%$]", r"\g<0>\g<0>", re.sub(r'["\\]', r"\\\g<0>", word)) + '"'

    name = "bankmicro-" + re.sub(r"[^A-Za-z0-9]+", "-", root.name).strip("-")
    return "\n".join(
        [
            f"# /etc/systemd/system/{name}.service",
            "[Unit]\nDescription=bankmicro refresh\n",
            f"[Service]\nType=oneshot\nUser={getpass.getuser()}",
            *(f"ExecStart={' '.join(map(quoted, command))}" for command in _commands(root)),
            f"\n# /etc/systemd/system/{name}.timer",
            "[Unit]\nDescription=bankmicro refresh, every night\n",
            f"[Timer]\nOnCalendar=*-*-* {hour:02d}:{minute:02d}:00\nPersistent=true\n",
            "[Install]\nWantedBy=timers.target\n",
            f"# Then: systemctl daemon-reload && systemctl enable --now {name}.timer",
        ]
    )


def _windows(root: Path, hour: int, minute: int) -> str:
    def quoted(text: object) -> str:
        return "'" + str(text).replace("'", "''") + "'"

    both = " && ".join(
        f'"{sys.executable}" -P -m bankmicro {c} >> refresh.log 2>&1' for c in ("refresh", "vacuum")
    )
    argument = quoted(f'/s /c "{both}"')
    return "\n".join(
        [
            "# Run this in PowerShell.",
            (
                f"$action = New-ScheduledTaskAction -Execute cmd.exe -Argument {argument} "
                f"-WorkingDirectory {quoted(root)}"
            ),
            f"$trigger = New-ScheduledTaskTrigger -Daily -At {hour:02d}:{minute:02d}",
            "$settings = New-ScheduledTaskSettingsSet -StartWhenAvailable",
            (
                f"Register-ScheduledTask -TaskName {quoted(f'bankmicro {root.name}')} -Action "
                "$action -Trigger $trigger -Settings $settings"
            ),
        ]
    )


_WRITERS = {"cron": _cron, "systemd": _systemd, "windows": _windows}
