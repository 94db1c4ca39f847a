"""A commented `[sources.*]` section for each kind of file in the inbox, tried on one of them."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...store.errors import DataError
from ...store.forgotten import Forgotten
from ..extraction import Extraction
from ..finding.inbox import Claim, extracts_under, family, natural_order
from ..finding.public_files import incomplete_download, published_source
from ..mapping.privacy import Privacy, PrivacySettings
from ..readers import foreign_format
from ..readers.streams import Extract
from ..readers.text import marked_encoding
from ..report import Load
from ..tables import INPUT_TABLES
from .columns import needed_qualifiers
from .grouping import admit, are_namesakes, patterns_for
from .profiling import Opened, Profile
from .proposal import Entry, Proposal, comment, toml
from .public_layouts import public_layout
from .table_choice import propose

_FILES_PROFILED = 12
_TRIED_WHOLE = 100 << 20


@dataclass
class Section:
    """`findings` are what the draft says of `file`. What can quote its rows stays out of `lines`:
    the `load` as it would be, and the `problems` that this met.
    """

    file: str
    findings: list[str]
    lines: list[str] = field(default_factory=list)
    load: Load | None = None
    problems: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        first, *rest = self.findings
        about = [f"{toml(self.file)} {first}", *rest]
        return "\n".join([*map(comment, about), *self.lines]) + "\n"


def draft_sources(project: Path) -> list[Section]:
    extracts = sorted(
        extracts_under(project, project / "inbox"), key=lambda e: natural_order(e.name)
    )
    with tempfile.TemporaryDirectory() as scratch:
        sections = list(_Drafting(extracts, Path(scratch)).sections())
    return sorted(sections, key=lambda section: natural_order(section.file))


class _Drafting:
    def __init__(self, extracts: list[Extract], scratch: Path) -> None:
        self.extracts, self.scratch = extracts, scratch
        self.names: set[str] = set()

    def sections(self) -> Iterator[Section]:
        files: list[Opened] = []
        unread: dict[tuple[str, str], Section] = {}
        for extract in self.extracts:
            if isinstance(found := self._opened(extract), Opened):
                files.append(found)
            else:
                unread.setdefault((family(extract.name), found.findings[0]), found)
        yield from unread.values()
        # The widest header has the most to map, and the largest file shows the most codes.
        files.sort(key=lambda file: (len(file.names), file.extract.size_guess()), reverse=True)
        kinds: list[list[Opened]] = []
        for file in files:
            alike = (k for k in kinds if k[0].names == file.names and are_namesakes(k[0], file))
            if kind := next(alike, None):
                kind.append(file)
            else:
                kinds.append([file])
        profiled = []
        for kind in kinds:
            try:
                profiled.append((kind, Profile.of(kind[:_FILES_PROFILED])))
            except DataError as error:
                yield Section(
                    error.file or kind[0].extract.name, [f"was not read: {error.problem}"]
                )
        qualifiers = {role for _, profile in profiled for role in needed_qualifiers(profile)}
        while profiled:
            (kind, profile), *profiled = profiled
            draft = public_layout(profile) or propose(profile, qualifiers)
            if not isinstance(draft, Proposal):
                yield Section(kind[0].extract.name, [draft or _unrelated(profile)])
                continue
            for entry in list(profiled):
                if are_namesakes(kind[0], entry[0][0]) and admit(draft, kind[0], entry[0][0]):
                    kind = kind + entry[0]
                    profiled = [other for other in profiled if other is not entry]
            yield self._section(profile, draft, [file.extract for file in kind])

    def _opened(self, extract: Extract) -> Opened | Section:
        try:
            if problem := foreign_format(extract):
                return Section(extract.name, [f"gets no source: {problem}"])
            file = Opened.of(extract, self.scratch)
            if not file.is_table:
                return self._unread(extract, "it has no separators that its lines agree on.")
        except DataError as error:
            return self._unread(extract, error.problem)
        if published := published_source(file.reader.header):
            loads = f"loads as published, into {published[1].table}, and needs no source."
            return Section(extract.name, [loads])
        if problem := incomplete_download(file.reader.header):
            return Section(extract.name, [f"gets no source: {problem}"])
        return file

    def _name(self, extract: Extract) -> str:
        letters = family(extract.name).rpartition("/")[2].partition(".")[0].lower()
        stem = re.sub(r"[^a-z]+", "_", letters).strip("_") or "extract"
        names = (f"{stem}_{n}" if n > 1 else stem for n in range(1, len(self.names) + 2))
        name = next(name for name in names if name not in self.names)
        self.names.add(name)
        return name

    def _unread(self, extract: Extract, problem: str) -> Section:
        section = Section(extract.name, [f"was not read: {problem}"])
        if re.search("no separators|give a layout", problem):
            encoding = marked_encoding(extract.head())
            lines = [
                f"[sources.{self._name(extract)}]",
                f"files = {toml(family(extract.name))}",
                'table = "transactions"',
                'format = "fixed"  # guess: if so, give each field from the record\'s layout',
                *([f'encoding = "{encoding}"  # guess'] if encoding else []),
                "layout = [",
                '  { name = "account_id", width = 10 },',
                '  { name = "posted_date", width = 8 },',
                '  { name = "amount", width = 11, type = "zoned", decimals = 2 },',
                "]",
            ]
            section.lines = list(map(comment, lines))
        return section

    def _section(self, profile: Profile, draft: Proposal, members: list[Extract]) -> Section:
        first = profile.first
        _add_hints(first, draft)
        order = list(INPUT_TABLES[draft.table].fields)
        draft.columns = dict(sorted(draft.columns.items(), key=lambda item: order.index(item[0])))
        name = self._name(min(members, key=lambda extract: len(extract.name)))
        unused = [column for column in profile.names if column not in draft.used]
        lines = list(draft.lines(name, patterns_for(members, self.extracts), unused))
        if draft.doubt:
            about = f"{draft.doubt}, so it gets no source. To load it, complete this:"
            return Section(first.extract.name, [about], [f"# {line}".rstrip() for line in lines])
        others = f", with {len(members) - 1:,} more like it" if members[1:] else ""
        about = f"is drafted as {draft.table}{others}."
        section = Section(first.extract.name, [about, *draft.findings], lines)
        self._try(draft, first.extract, name, section)
        return section

    def _try(self, draft: Proposal, extract: Extract, name: str, section: Section) -> None:
        """Read the file as a refresh would, and keep nothing."""
        if (source := draft.on_trial()) is None:
            return
        load = Load(0, extract.name, name, draft.table, "", "")
        privacy = Privacy(PrivacySettings(), Forgotten(self.scratch))
        whole = extract.size_guess() <= _TRIED_WHOLE
        try:
            extraction = Extraction(Claim(extract, name, source, True), self.scratch, privacy)
            extraction.run(load, lambda _: None, whole)
        except DataError as error:
            is_total = re.match("the (total line|title) claims", error.problem)
            verdict = (
                "Its rows do not tie to its total" if is_total else "As drafted, it is refused"
            )
            section.findings.append(f"{verdict}: `bankmicro refresh --dry-run` says why.")
            section.problems.append(str(error))
            return
        section.load, section.problems = load, list(load.warnings)
        if load.rejects:
            reject = load.rejects[0]
            section.findings.append(
                f"Line {reject.line} cannot be read, of {load.rejected:,} such."
            )
            section.problems.insert(0, f"line {reject.line}: {reject.reason}.")
        elif extraction.totals_tie:
            section.findings.append("Its rows tie to its total line.")
        if load.net_and_credits:
            section.findings.append(
                f"{'As drafted' if whole else 'In its first rows'}: {load.net_and_credits}."
            )


def _unrelated(profile: Profile) -> str:
    names = ", ".join(profile.names[:20]) + ", ..." * (len(profile.names) > 20)
    has = f"Its columns are {names}." if profile.first.has_header else "It has no header."
    return f"is like no table, so it gets no source. {has}"


def _add_hints(file: Opened, draft: Proposal) -> None:
    """What is recognised in each file stays a comment, so that a file saved another way loads."""
    settings = file.reader.settings
    if not file.has_header:
        draft.settings["header"] = Entry(False, "guess: the columns go by position")
    if file.skip_lines:
        draft.settings["skip_lines"] = Entry(
            file.skip_lines, "guess: the lines above the first row"
        )
    draft.hints[:0] = [
        f"{key} = {toml(value)}  # guess, made again for each file unless set"
        for key, value in settings.items()
        if key != "header"
    ]
    if any("card" in name.lower() for name, use in draft.used.items() if use == "account_id"):
        draft.hints.append("To keep card numbers out of the store, see pseudonymise in [privacy].")
    if "current_balance" in draft.columns and "as_of_date" not in draft.columns:
        draft.hints.append('To date the balances, map as_of_date = { value = "YYYY-MM-DD" }.')
