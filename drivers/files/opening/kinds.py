"""Tells a file's format from its content, and names one that is not read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal

from controller.errors import InputError
from controller.text import marked_encoding
from drivers.files.opening.openers import Opener

Kind = Literal["table", "xlsx", "xls", "zip", "xml", "json", "nem12", "edifact"]

_HEAD_BYTES = 16_384
_SAVE = "open it in a spreadsheet program, and save it as .xlsx or CSV"
_EXPORT = "export its table as CSV"
_ASK = "ask its sender for the interval data as CSV"
_UNPACK = "unpack it, and give the files in it"
_SIGNATURES = (
    (rb"\s*%PDF-", "a PDF document", _ASK),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", _EXPORT),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _EXPORT),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", _EXPORT),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x1f\x8b", "a gzip file", _UNPACK),
    (rb"BZh\d1AY", "a bzip2 file", _UNPACK),
    (rb"\xfd7zXZ", "an xz file", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"(?s).{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "a picture", _ASK),
    (rb"\{\\rtf", "an RTF document", _ASK),
    (rb"-----BEGIN (PGP MESSAGE|PKCS7|CMS)", "an encrypted message", "decrypt it first"),
)
_TEXTS = (
    (r"(?s)\A(<[?!][^>]*>\s*)*<(!doctype html|html|head|body|table|meta|div|style)\b", "a web page (HTML)", _SAVE),
    (r"(?s)\A<.*urn:schemas-microsoft-com:office:spreadsheet", "an Excel 2003 XML sheet", _SAVE),
    (r"(?s)\AMIME-Version:.*multipart/related", "a web archive (MHTML)", _SAVE),
    (r"(?s)\A<.*<office:document\b", "an OpenDocument file", _SAVE),
    (r"\A(Return-Path|Received|Delivered-To|MIME-Version): ", "an e-mail", "save its attachment, and give that"),
    (r"(?s)\ALOCATION,.*\nDESIGN CONDITIONS,", "an EPW file, of a typical year", "give the measured weather as CSV"),
    (r"\AID;P", "a SYLK sheet", _SAVE),
    (r"\AISA[*|~^]\d\d", "an ANSI X12 message", _ASK),
    (r"\AMEPMD0\d,", "a CMEP file", _ASK),
    (r"\AZHV\|", "a British industry data flow, such as D0036", _ASK),
    (r'(?m)^\W*100\W+NEM13\b|\A"?250\W+\w{10}\W', "a NEM13 file, of meter readings", "ask for NEM12, the intervals"),
)
_PARTS = {
    "xl/workbook.bin": ("a binary Excel workbook (.xlsb)", _SAVE),
    "content.xml": ("an OpenDocument file (.ods)", _SAVE),
    "index/document.iwa": ("an Apple Numbers file", _SAVE),
    "word/document.xml": ("a Word document", _ASK),
    "ppt/presentation.xml": ("a PowerPoint file", _ASK),
}
# Some retailers leave out the header record, and begin with the first channel.
_NEM12 = re.compile(r"(?im)^\W*100\W+NEM12\b|^\W*200[^\w.\n]+\w{10,11}\W.*\n\W*300\W+\d")
_EDIFACT = re.compile(r"(?i)UNA[^\w\s]{2}|UNB\WUNO|UNH\+[^+]*\+[A-Z]{6}:")


class UnreadFormatError(InputError):
    def __init__(self, path: Path, name: str, advice: str) -> None:
        super().__init__(f"{path}: this is {name}, which is not read; {advice}")
        self.name = name


def looks_like_nem12(text: str) -> bool:
    return bool(_NEM12.search(text))


def kind_of(path: Path, opened: Opener) -> Kind:
    with opened() as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08")):
        return _kind_of_zip(path, opened)
    if re.match(rb"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0", head):
        return "xls"
    for signature, name, advice in _SIGNATURES:
        if re.match(signature, head):
            raise UnreadFormatError(path, name, advice)
    encoding = marked_encoding(head)
    if not encoding and b"\0" in head[:4096]:
        raise UnreadFormatError(path, "not a text file, but binary data of an unknown kind", _EXPORT)
    text = head.decode(encoding or "latin-1", "ignore").lstrip("\ufeff \t\r\n").replace("\r", "\n")
    for pattern, name, advice in _TEXTS:
        if re.search(pattern, text[:_HEAD_BYTES], re.IGNORECASE):
            raise UnreadFormatError(path, name, advice)
    if re.match(r"<[?!]|<[\w:.-]+(\s|/?>\s*(<|$))", text):
        return "xml"
    if re.match(r'\{\s*["}]|\[\s*[{\[]', text):
        return "json"
    if _EDIFACT.match(text):
        return "edifact"
    return "nem12" if looks_like_nem12(text[:4096]) else "table"


def _kind_of_zip(path: Path, opened: Opener) -> Kind:
    from drivers.files.opening.archives import open_zip

    with open_zip(path, opened) as archive:
        names = {name.lower() for name in archive.namelist()}
    packaged = bool(names & {"[content_types].xml", "mimetype", "index/document.iwa"})
    for part, (name, advice) in _PARTS.items():
        if packaged and part in names:
            raise UnreadFormatError(path, name, advice)
    return "xlsx" if "[content_types].xml" in names else "zip"
