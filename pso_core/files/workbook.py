"""Finds the sheets of an .xlsx workbook, and what their cells refer to.

openpyxl's reader, when it streams, and calamine see neither hidden rows nor formulas beside their
values. So the XML is read here, in any namespace, which takes in Strict Open XML too.
"""

import io
import posixpath
import re
import zipfile
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

from pso_core import checks
from pso_core.errors import InputError, shown, unknown_name
from pso_core.files.grid import Grid
from pso_core.files.sheet import Book, Budget, Sheet, is_true, rich_text, time_format

ZIP_SIGNATURE = b"PK\x03\x04"
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
LARGEST_UNPACKED = 256 * 2**20
# Empty cells and repeated strings take no room in the file, so they are limited apart.
MOST_CELLS = 20_000_000
MOST_ROWS = 2**20
LONGEST_TEXT = 128 * 2**20


class Link(NamedTuple):
    kind: str
    path: str


class Tab(NamedTuple):
    title: str
    is_visible: bool
    link: Link

    @property
    def has_cells(self) -> bool:
        return self.link.kind == "worksheet"


def sheets(data: bytes, source: str, sheet: str | int | None, decimal: str | None) -> list[Grid]:
    """The sheet that was asked for, or else all that are visible."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(archive, source)
            return _grids(archive, source, sheet, decimal or ".")
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook fails in the zip, XML or cell layer, each with errors of its own.
        raise InputError(
            source,
            f"is not a readable .xlsx workbook ({shown(str(error))}); save it as .xlsx or CSV",
        ) from None


def _check_size(archive: zipfile.ZipFile, source: str) -> None:
    members = archive.infolist()
    # zipfile stops at the declared size, but only for these two methods as it unpacks.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("unusual compression")
    if sum(member.file_size for member in members) > LARGEST_UNPACKED:
        raise InputError(
            source, f"unpacks to more than the limit of {LARGEST_UNPACKED:,} bytes; save it as CSV"
        )


def _grids(archive: zipfile.ZipFile, source: str, sheet: str | int | None, mark: str) -> list[Grid]:
    path = next((k.path for k in _links(archive, "").values() if k.kind == "officeDocument"), "")
    if not path:
        raise ValueError("it holds no workbook")
    root, links = fromstring(archive.read(path)), _links(archive, path)
    tabs = [
        Tab(tab.attrib["name"], tab.get("state", "visible") == "visible", links[value])
        for tab in root.iterfind("{*}sheets/{*}sheet")
        for key, value in tab.items()
        if key.endswith("}id") and value in links
    ]
    chosen, notices = _chosen(tabs, sheet)
    # Counting is many times quicker than parsing, so all is counted first.
    budget = Budget(source, MOST_CELLS, MOST_ROWS, LONGEST_TEXT)
    contents = {path: archive.read(path) for path in {tab.link.path for tab in chosen}}
    budget.foresee(contents.values())
    parts = {link.kind: link.path for link in links.values() if link.path in archive.NameToInfo}
    book = Book(
        _strings(archive, parts.get("sharedStrings")),
        _time_formats(archive, parts.get("styles")),
        any(is_true(tag.get("date1904")) for tag in root.iterfind("{*}workbookPr")),
        any(is_true(tag.get("fullCalcOnLoad")) for tag in root.iterfind("{*}calcPr")),
        mark,
    )
    grids = []
    for tab in chosen:
        paths = {k.path for k in _links(archive, tab.link.path).values() if k.kind == "table"}
        tables = [fromstring(archive.read(path)) for path in paths & archive.NameToInfo.keys()]
        page = Sheet(contents.pop(tab.link.path), tables, book, budget)
        marks = page.marks._replace(notices=notices)
        grids.append(Grid(f"{source}, sheet {shown(tab.title)}", page.text(), marks))
    return grids


def _links(archive: zipfile.ZipFile, part: str) -> dict[str, Link]:
    """The parts that one refers to, by their ids."""
    folder, name = posixpath.split(part)
    path = posixpath.join(folder, "_rels", f"{name}.rels")
    return {
        link.attrib["Id"]: Link(
            link.attrib["Type"].rpartition("/")[2],
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in (fromstring(archive.read(path)) if path in archive.NameToInfo else ())
    }


def _chosen(tabs: list[Tab], sheet: str | int | None) -> tuple[list[Tab], list[str]]:
    """The tabs to read, and a notice if the choice could have meant another."""
    if sheet is None:
        return [tab for tab in tabs if tab.is_visible and tab.has_cells], []
    titles, notices = [tab.title for tab in tabs], []
    if sheet in titles:
        place = titles.index(sheet)
    elif isinstance(sheet, str) and not re.fullmatch("[0-9]{1,9}", sheet):
        raise InputError("sheet", unknown_name("sheet", sheet, titles))
    else:
        number = int(sheet) if isinstance(sheet, str) else sheet
        place = checks.whole_number("sheet", number, 1, len(tabs)) - 1
        if not all(tab.is_visible and tab.has_cells for tab in tabs[: place + 1]):
            notices = [f"this is sheet {number}, as charts and hidden sheets count too"]
    if not tabs[place].has_cells:
        others = shown([tab.title for tab in tabs if tab.has_cells])
        raise InputError("sheet", f"{shown(titles[place])} is a chart; those with cells: {others}")
    return [tabs[place]], notices


def _strings(archive: zipfile.ZipFile, path: str | None) -> list[str]:
    strings = []
    for _, element in iterparse(io.BytesIO(archive.read(path))) if path else ():
        if element.tag.endswith("}si"):
            strings.append(rich_text(element))
            element.clear()
    return strings


def _time_formats(archive: zipfile.ZipFile, path: str | None) -> dict[str, str]:
    """For each style that shows a number as a time, which kind of time."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    root = fromstring(archive.read(path)) if path else Element("none")
    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    for tag in root.iterfind("{*}numFmts/{*}numFmt"):
        codes[tag.attrib["numFmtId"]] = tag.attrib["formatCode"]
    kinds = {number: time_format(code) for number, code in codes.items()}
    styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {str(k): kind for k, xf in styles if (kind := kinds.get(xf.get("numFmtId", "0")))}
