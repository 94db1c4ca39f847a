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

# The whole store is read in a week, which is how long vacuum keeps the way back by default.
_STEPS = (["refresh"], ["verify", "--share", "0.15"], ["vacuum"])


class Scheduler(StrEnum):
    CRON = "cron"
    SYSTEMD = "systemd"
    WINDOWS = "windows"


def schedule(
    folder: str | os.PathLike[str] = ".", *, scheduler: str | None = None, at: str = "02:30"
) -> str:
    """The text that makes "cron", "systemd" or "windows" refresh, verify and vacuum every day."""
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
    return [[sys.executable, "-P", "-m", "bankmicro", "-C", str(root), *step] for step in _STEPS]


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


def windows_argument(root: Path) -> str:
    """What cmd.exe is to run. Every path is whole: a network path cannot be a working folder."""

    def quoted(word: str) -> str:
        # A backslash before the closing quote, as in Z:\\, would escape it.
        return word if re.fullmatch(r"[\w.-]+", word) else '"' + re.sub(r"\\$", r"\\.", word) + '"'

    log = quoted(str(root / "refresh.log"))
    steps = (f"{' '.join(map(quoted, command))} >> {log} 2>&1" for command in _commands(root))
    return f'/d /s /c "{" && ".join(steps)}"'


def _windows(root: Path, hour: int, minute: int) -> str:
    def quoted(text: object) -> str:
        return "'" + re.sub("['\u2018\u2019]", r"\g<0>\g<0>", str(text)) + "'"

    return "\n".join(
        [
            "# Run this in PowerShell, as an administrator. With a password, the task runs while",
            "# no one is logged on, and can reach network shares. Run it again when that changes.",
            "$user = Get-Credential -Message 'The account that is to refresh the store'",
            (
                "$action = New-ScheduledTaskAction -Execute cmd.exe "
                f"-Argument {quoted(windows_argument(root))}"
            ),
            f"$trigger = New-ScheduledTaskTrigger -Daily -At {hour:02d}:{minute:02d}",
            (
                "$settings = New-ScheduledTaskSettingsSet -StartWhenAvailable "
                "-AllowStartIfOnBatteries -DontStopIfGoingOnBatteries"
            ),
            (
                f"Register-ScheduledTask -Force -TaskName {quoted(f'bankmicro {root.name}')} "
                "-Action $action -Trigger $trigger -Settings $settings "
                "-User $user.UserName -Password $user.GetNetworkCredential().Password"
            ),
        ]
    )


_WRITERS = {"cron": _cron, "systemd": _systemd, "windows": _windows}
