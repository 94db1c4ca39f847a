"""Formats that banks send and that are not read, each with what to do instead."""

from __future__ import annotations

import re

_EXPORT = "Export the same rows as CSV or Excel"
_ASK_FOR_HISTORY = "Ask for the posted history as CSV or Excel"
_UNPACK = "Unpack it, or pack it as .gz, .zip, .zst, .xz or .bz2"
_DECRYPT = "Decrypt it, as with `gpg --decrypt`, and put the result in the inbox"

_BINARY = [
    (rb"%PDF", "a PDF", "Extracts can be text, Excel or Parquet"),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set", "Write it as CSV with PROC EXPORT"),
    (rb"HEADER RECORD\*{7}LIB", "a SAS transport file", "Write it as CSV with PROC EXPORT"),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "Write it as CSV with PROC EXPORT"),
    (rb"<stata_dta>", "a Stata data set", "Write it as CSV with `export delimited`"),
    (rb"\$FL[23]@", "an SPSS data set", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{4}Standard (?:Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"\s*-----BEGIN PGP MESSAGE", "encrypted with PGP", _DECRYPT),
    (rb"\s*-----BEGIN PGP SIGNED", "signed with PGP", _DECRYPT),
    # A session key's packet: its tag, length and version, then a key's ID and an algorithm.
    (
        rb"(?:\x84.|\x85[\0-\4].|\xc1[\0-\xbf]|\xc1[\xc0-\xc4].)\x03.{8}[\1\2\x10\x12\x19]"
        rb"|[\x8c\xc3][\4-\x50][\4-\6][\1-\x0d][\0-\4]",
        "encrypted with PGP",
        _DECRYPT,
    ),
]
_TEXT = [
    (
        r"OFXHEADER|(?:<\?xml[^>]*>\s*)?(?:<\?OFX|<OFX>)",
        "OFX (or Quicken's QFX or QBO)",
        "Download the same statement as CSV",
    ),
    (r"!(?:Type:|Account\b|Option:)", "QIF", "Download the same statement as CSV"),
    (r"01,[^\n]*,\d{6},\d{0,4},[^\n]*/\s*(?:02|88),", "a BAI2 statement", _ASK_FOR_HISTORY),
    (r"(?:.{0,400}\n)?:20:.*?\n:25P?:", "a SWIFT MT940 or MT942 statement", _ASK_FOR_HISTORY),
    (r"<.*?(?:xsd:camt\.\d|BkToCstmr)", "an ISO 20022 camt statement", _ASK_FOR_HISTORY),
    (r"<.*?xsd:pa(?:in|cs)\.\d", "an ISO 20022 payment file", _ASK_FOR_HISTORY),
    (
        r"101[ \d]{10}.{10}\d{6}[ \d]{4}[A-Z\d]094101",
        "a NACHA file of ACH entries",
        "It holds payment orders, and not what posted. " + _ASK_FOR_HISTORY,
    ),
    (r"<\?xml.*?<(?:ss:)?Workbook", "an XML spreadsheet", "Save it from Excel as .xlsx or CSV"),
    (r"MIME-Version:", "a web archive (MHTML)", "Save it from Excel as .xlsx or CSV"),
    (r"<\?xml(?!.*<(?:html|table))", "XML", _EXPORT),
    (r'(?:\[\s*)?\{\s*"[^"\n]*"\s*:', "JSON", _EXPORT),
]


def _named(name: str, remedy: str) -> str:
    return f"it is {name}, which is not read. {remedy}."


def foreign_binary(head: bytes) -> str | None:
    """What the file is, if no setting can make it readable."""
    found = (entry[1:] for entry in _BINARY if re.match(entry[0], head, re.DOTALL))
    return next((_named(*entry) for entry in found), None)


def foreign_text(start: str) -> str | None:
    """What the text is, if it is in a format that is no table."""
    found = (entry[1:] for entry in _TEXT if re.match(entry[0], start, re.DOTALL))
    return next((_named(*entry) for entry in found), None)
