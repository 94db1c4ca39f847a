"""Which source claims each file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from ...store.errors import DataError, UsageError
from ..config import Source
from ..readers import foreign_format, open_reader
from ..readers.records import plain
from ..readers.streams import Extract, extracts_in
from ..tables import INPUT_TABLES
from .public_files import MARKS, incomplete_download, published_source

# What editors, transfers in progress and operating systems leave in a folder.
_LITTER = re.compile(
    r"^[.]|^~\$|\.(tmp|part|partial|filepart|crdownload)$|^(thumbs\.db|desktop\.ini)$"
)
# Companions of an extract, which a table's name alone does not claim.
_COMPANION = re.compile(r"\.(md5|sha\d*|sha\d+sum|sig|done|ok|ctl|pdf|docx?|md|log|bak)$")
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    "|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
# A month's name is a word of its own, or starts one in CamelCase.
_PART = (
    rf"(?:[0-9]+|(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{_MONTH})(?![a-z])(?<![A-Z](?=[A-Z])))"
)
_VARYING = re.compile(rf"(?<!\.\w)(?<!\.\w\w){_PART}(?:[-_.T ]?{_PART})*")


@dataclass(frozen=True)
class Claim:
    """A file and its source. One that is not `configured` was claimed by its name or header."""

    extract: Extract
    name: str
    source: Source
    configured: bool

    @property
    def where(self) -> str:
        """Completes a message that names a setting."""
        if self.configured:
            return f"under [sources.{self.name}]"
        return "in a source for this file in bankmicro.toml (`bankmicro init` drafts one)"


def natural_order(name: str) -> list[tuple[int, int, str]]:
    """Sorts day2 before day10."""
    pieces = re.findall(r"[0-9]+|[^0-9]", name.casefold())
    return [(0, int(p), "") if "0" <= p[0] <= "9" else (p != ".", -1, p) for p in pieces]


def family(name: str) -> str:
    """A pattern for the files that differ from this one in their numbers and months alone."""
    return _VARYING.sub("*", literal_pattern(name))


def literal_pattern(name: str) -> str:
    return re.sub(r"[\[*?]", r"[\g<0>]", name)


def extracts_under(project: Path, folder: Path, depth: int = 20) -> Iterator[Extract]:
    try:
        paths = sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        raise DataError(f"it cannot be listed: {error.strerror}.", file=str(folder)) from None
    for path in paths:
        if _LITTER.search(path.name.lower()):
            continue
        if path.is_dir():
            yield from extracts_under(project, path, depth - 1) if depth else ()
        elif path.is_file():
            name = path.relative_to(project) if path.is_relative_to(project) else path
            members = extracts_in(path, name.as_posix())
            yield from (e for e in members if not _LITTER.search(e.name.rpartition("/")[2].lower()))


def _matches(pattern: list[str], name: list[str]) -> bool:
    if not pattern or not name:
        return pattern == name
    if pattern[0] == "**":
        return _matches(pattern[1:], name) or _matches(pattern, name[1:]) or len(pattern) == 1
    return fnmatchcase(name[0], pattern[0]) and _matches(pattern[1:], name[1:])


def _names(extract: Extract) -> list[str]:
    """A zip's member goes by its own path, the zip's, and the path it would have if unzipped."""
    if extract.member is None:
        return [extract.name]
    archive = extract.name[: -len(extract.member) - 1]
    return [extract.name, archive, archive[: archive.rfind("/") + 1] + extract.member]


def is_match(pattern: str, extract: Extract) -> bool:
    """Letter case is ignored, so that a project means the same on every system."""
    parts = Path(pattern.replace("\\", "/")).as_posix().casefold().split("/")
    return any(_matches(parts, name.casefold().split("/")) for name in _names(extract))


def find_extracts(project: Path, sources: Mapping[str, Source]) -> list[Extract]:
    """The files in the inbox, and the others that a source's pattern matches."""
    inbox = list(extracts_under(project, project / "inbox"))
    others: dict[str, Extract] = {}
    for pattern in (pattern for source in sources.values() for pattern in source.files):
        parts = Path(pattern.replace("\\", "/")).parts
        fixed = next(
            (n for n, part in enumerate(parts) if re.search(r"[\[*?]|\.zip$", part)), len(parts) - 1
        )
        if parts[:1] != ("inbox",):
            depth = 20 if "**" in parts else len(parts) - fixed - 1
            found = extracts_under(project, project.joinpath(*parts[:fixed]), depth)
            others |= {e.name: e for e in found if is_match(pattern, e)}
    return list(dict.fromkeys([*inbox, *others.values()]))


def header_of(extract: Extract, scratch: Path) -> list[str]:
    """The header, if this may be a public file."""
    try:
        return open_reader(extract, Source(table="branches", files=[]), MARKS, "", scratch).header
    except DataError as error:
        if "damaged or cut short" in error.problem or "cannot be opened" in error.problem:
            raise
        return []


def why_unclaimed(extract: Extract, header: Callable[[Extract], list[str]]) -> str | None:
    """What a file that nothing claims is, where a source would not make it load."""
    if _COMPANION.search(extract.name.lower()):
        return None
    return foreign_format(extract) or incomplete_download(header(extract))


def claim_files(
    extracts: Iterable[Extract],
    sources: Mapping[str, Source],
    header: Callable[[Extract], list[str]],
) -> tuple[list[Claim], list[Extract]]:
    """The claims in the order in which they apply, and the files that nothing claims."""
    claims, unclaimed = [], []
    for extract in sorted(extracts, key=lambda extract: natural_order(extract.name)):
        named = [
            Claim(extract, name, source, True)
            for name, source in sources.items()
            if any(is_match(pattern, extract) for pattern in source.files)
        ]
        _refuse_double_claims(named)
        if found := named or _implied(extract, header):
            claims += found
        else:
            unclaimed.append(extract)
    return claims, unclaimed


def _refuse_double_claims(claims: list[Claim]) -> None:
    seen: dict[str, str] = {}
    for claim in claims:
        source = claim.source
        other = seen.setdefault(repr((source.table, source.sheet, source.skip)), claim.name)
        if other != claim.name:
            raise UsageError(
                f"{claim.extract.name} matches both [sources.{other}] and [sources.{claim.name}], "
                f"so it would load into {source.table} twice. Narrow the files of one."
            )


def _implied(extract: Extract, header: Callable[[Extract], list[str]]) -> list[Claim]:
    if _COMPANION.search(extract.name.lower()):
        return []
    if published := published_source(header(extract)):
        return [Claim(extract, *published, False)]
    # The file's own name counts first, then the zip or the folder that holds it.
    for part in reversed(extract.name.split("/")[1:]):
        for table in INPUT_TABLES:
            if plain(part).startswith(plain(table)):
                return [Claim(extract, table, Source(table=table, files=[]), False)]
    return []
