"""A zip, a workbook or XML past a limit is refused in little memory."""

import io
import subprocess
import sys
import zipfile

from tests.support.meter_files import table, zipped
from tests.support.processes import environment
from tests.support.sites import ROOT

CAPPED = """
import resource, sys
from pathlib import Path
from controller.errors import InputError
from drivers.files.request import Files, Request, Source
from drivers.files.sources import read_files

in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 100 * 2**20,) * 2)
for path in map(Path, sys.argv[1:]):
    try:
        print(read_files(Files((path,), Source(path)), [Request("demand")]))
    except InputError as error:
        print(error)
"""


def stating(size, name, **others):
    """A zip whose first member claims this size."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for each, content in {name: "x", **others}.items():
            archive.writestr(each, content)
        archive.infolist()[0].file_size = size
    return data.getvalue()


def test_each_limit_is_named_under_a_memory_cap(tmp_path):
    nested, workbook, sheet = table([1, 2]), {"[Content_Types].xml": "<a/>"}, "xl/worksheets/sheet1.xml"
    for _ in range(4):
        nested = zipped({"a.zip": nested})
    cases = [
        ("limit of 512 MiB", stating(2**30, "a.csv")),
        ("limit of 512 MiB", zipped({"a.zip": stating(2**30, "a.csv")})),
        ("limit of 5,000 files", b"PK\x03\x04" + (b"PK\x01\x02" + bytes(42)) * 6000),
        ("nested deeper than the limit of 3", nested),
        ("not packed with Deflate", zipped({"a.csv": "x"}, zipfile.ZIP_BZIP2)),
        ("limit of 128 MiB", (b"PK\x03\x04", 2**27 + 1)),
        ("limit of 64 MiB", stating(2**27, "xl/sharedStrings.xml", **workbook)),
        ("limit of 300,000 elements", zipped(workbook | {sheet: "<worksheet><row>" + "<c/>" * 2_000_000})),
        ("limit of 1,048,576 rows", zipped(workbook | {sheet: '<worksheet><row r="2000000000"/></worksheet>'})),
        ("limit of 64", zipped(workbook | {"xl/styles.xml": "<a>" * 1000})),
        ("limit of 64 MiB", (b"\xd0\xcf\x11\xe0", 2**26 + 1)),
        ("limit of 256 MiB", (b"<feed>" + b" " * 20_000, 2**28 + 1)),
        ("limit of 64", b"<a>" * 1_000_000),
        ("limit of 1 MiB", b'<feed a="' + b"x" * 2**21),
        ("limit of 10,000 different names", ("<feed>" + "".join(f"<a{n}/>" for n in range(30_000))).encode()),
        ("DOCTYPE", b'<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>'),
    ]
    for n, (_, content) in enumerate(cases):
        head, size = content if isinstance(content, tuple) else (content, len(content))
        with (tmp_path / str(n)).open("wb") as file:
            file.write(head)
            file.truncate(size)
    command = [sys.executable, "-c", CAPPED, *(tmp_path / str(n) for n in range(len(cases)))]
    said = subprocess.check_output(command, text=True, cwd=ROOT, env=environment(OPENBLAS_NUM_THREADS="1"), timeout=60)
    assert [(cause, line) for (cause, _), line in zip(cases, said.splitlines(), strict=True) if cause not in line] == []
