"""Draft bankmicro.toml from what is in the inbox."""

from __future__ import annotations

import itertools

from ...etl.drafting.proposal import TO_FILL
from ...etl.drafting.sections import Section, draft_sources
from ...store.errors import UsageError
from ...store.files import write_atomically
from ..refresh.report import first_rows
from .folder import Folder, Project

_PREAMBLE = f"""\
# How this bank's files map to bankmicro's tables, drafted from the start of each kind of file.
# Check each line marked "guess", and complete each marked "{TO_FILL}".
# `bankmicro refresh --dry-run` then shows the first rows as they would load.

# [balances]
# tolerance = 0.00  # a stated balance may differ from the computed one by this much
"""


def init(folder: Folder = ".", *, force: bool = False, write: bool = True) -> str:
    """Return the draft, and `write` it. With `force`, an existing file is kept under a new name."""
    return drafted(folder, force=force, write=write)[0]


def drafted(folder: Folder, *, force: bool, write: bool) -> tuple[str, list[Section]]:
    project = Project.at(folder)
    if write and project.config.exists() and not force:
        raise UsageError(
            f"{project.config} exists. `bankmicro init --print` shows a new draft, and --force "
            "replaces the file, keeping a copy."
        )
    sections = draft_sources(project.root)
    if not sections:
        raise UsageError(f"There are no files in {project.inbox}. Put the extracts there first.")
    text = "\n".join([_PREAMBLE, *(section.text for section in sections)])
    if write:
        try:
            if project.config.exists():
                names = (project.root / f"bankmicro.toml.{n}.bak" for n in itertools.count(1))
                next(p for p in names if not p.exists()).write_bytes(project.config.read_bytes())
            write_atomically(project.config, text)
        except OSError as error:
            raise UsageError(f"{project.config} cannot be written: {error.strerror}.") from None
    return text, sections


def _trial(section: Section) -> list[str]:
    first, *rest = section.findings
    rest = [finding for finding in rest if not finding.startswith("As drafted")]
    return [
        f"{section.file} {first.removesuffix(' To load it, complete this:')}",
        *(first_rows(section.load) if section.load else ()),
        *(f"  {finding}" for finding in rest),
        *(f"  Warning: {problem}" for problem in section.problems),
        "",
    ]


def next_steps(draft: str, sections: list[Section]) -> str:
    """Each source's first rows as they would load, which the draft leaves out, and what to do."""
    lines = list(enumerate(draft.splitlines(), 1))[_PREAMBLE.count("\n") :]
    live = [(number, line) for number, line in lines if not line.startswith("#")]
    guesses = sum("# guess" in line for _, line in live)
    open_lines = [f"  line {number}: {line}" for number, line in live if TO_FILL in line]
    return "\n".join(
        [
            *(line for section in sections for line in _trial(section)),
            f"Wrote bankmicro.toml, with {guesses} guess{'' if guesses == 1 else 'es'} to check.",
            *(["Complete these:", *open_lines] if open_lines else []),
            "Then run `bankmicro refresh --dry-run`.",
        ]
    )
