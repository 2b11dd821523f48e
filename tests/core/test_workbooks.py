"""What a workbook knows of its cells beyond their values."""

import datetime
import zipfile

import openpyxl
import pytest
import xlsxwriter

from pso_core import InputError
from pso_core.files import sheet, workbook
from pso_core.files.columns import read_columns
from pso_core.files.notices import DataWarning
from pso_core.files.table import Table

ROWS = [["t", "y"], [1, 2], [2, 4], [3, 6]]
LINE = {"t": [1, 2, 3], "y": [2, 4, 6]}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(path, names=("t", "y"), **options):
    return {k: v.tolist() for k, v in read_columns(path, names, required=names, **options).items()}


@pytest.fixture
def book(tmp_path):
    """Writes rows, lets `change(page, content)` add to them, and returns the path."""

    def write(rows=ROWS, change=lambda page, content: None, **options):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx", options) as content:
            page = content.add_worksheet()
            for k, row in enumerate(rows):
                page.write_row(k, 0, row)
            change(page, content)
        return tmp_path / "a.xlsx"

    return write


def rewritten(path, *replacements):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_name("b.xlsx"), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for before, after in replacements:
                text = text.replace(before, after)
            new.writestr(name, text)
    return path.with_name("b.xlsx")


def test_hidden_rows_are_left_out(book):
    path = book([*ROWS[:2], [9, 9], *ROWS[2:]], lambda p, _: p.set_row(2, options={"hidden": 1}))
    with pytest.warns(DataWarning, match="left out 1 hidden row: line 3"):
        assert read(path) == LINE
    with pytest.raises(InputError, match="line 3: is a hidden row"):
        Table(path, every_row=True).columns(["t"])


def test_a_totals_row_is_left_out_of_its_own_table_only(book):
    columns = [{"header": name, "total_function": "sum", "total_value": 9} for name in "ty"]
    rows = [[*row, None, z] for row, z in zip([*ROWS, [0, 0]], ["z", 5, 6, 7, 8], strict=True)]
    path = book(rows, lambda p, _: p.add_table("A1:B5", {"columns": columns, "total_row": True}))
    with pytest.warns(DataWarning, match="1 totals row of a table: line 5"):
        assert read(path) == LINE
    assert read(path, ["z"]) == {"z": [5, 6, 7, 8]}


def test_merged_cells_hold_for_all_their_rows(book):
    def merge(page, _):
        for area, value in (("A1:C1", "t and y"), ("A2:A3", "t"), ("A4:A5", 1), ("C4:C6", "wild")):
            page.merge_range(area, value)

    path = book([[], [None, "y", "kind"], [None, "mV"], [None, 2], [None, 3], [2, 4]], merge)
    with pytest.warns(DataWarning, match="has merged cells"):
        columns = read(path, ("t", "y", "kind"), texts=["kind"])
    assert columns == {"t": [1, 1, 2], "y": [2, 3, 4], "kind": ["wild"] * 3}


@pytest.mark.parametrize(
    "forms", [["[h]:mm"] * 4, ["h:mm", "h:mm", "[h]:mm:ss", "h:mm"], ["[mm]:ss"] * 4]
)
def test_durations_are_seconds_from_zero(book, forms):
    def add(page, content):
        for k, (hours, form) in enumerate(zip([2, -1, 25, 2], forms, strict=True), 1):
            page.write(k, 0, hours / 24, content.add_format({"num_format": form}))

    with pytest.warns(DataWarning, match="holds durations"):
        assert read(book([["t"]], add), ["t"]) == {"t": [7200, -3600, 90000, 7200]}


@pytest.mark.parametrize("from_1904", [False, True])
def test_dates_and_clock_times_count_from_the_first_row(book, from_1904):
    def add(page, content):
        forms = "[$-409]d-mmm-yy;@", "h:mm AM/PM", '0.0 "days";[Red]0'
        for k in (1, 2):
            values = datetime.date(2024, 1, 2 * k), datetime.time(8 + k), k / 8
            for column, (value, form) in enumerate(zip(values, forms, strict=True)):
                page.write(k, column, value, content.add_format({"num_format": form}))

    with pytest.warns(DataWarning, match="days from 2024-01-02|seconds from 9:00"):
        columns = read(book([["d", "t", "y"]], add, date_1904=from_1904), ("d", "t", "y"))
    assert columns == {"d": [0, 2], "t": [0, 3600], "y": [0.125, 0.25]}


def test_formulas_that_were_never_calculated_are_named(book, tmp_path):
    rows = [ROWS[0], *([k, f"=2*A{k + 1}"] for k in (1, 2, 3))]
    content = openpyxl.Workbook()
    for row in rows:
        content.active.append(row)
    content.save(tmp_path / "bare.xlsx")
    for path in (book(rows), tmp_path / "bare.xlsx"):
        with pytest.raises(InputError, match="line 2, column 'y': the formula was never calc"):
            read(path)
        assert read(path, ["t"]) == {"t": [1, 2, 3]}
    assert read(rewritten(book(rows), (' fullCalcOnLoad="1"', "")))["y"] == [0, 0, 0]
    with pytest.warns(DataWarning, match="line 5.*never calculated|1 row with a missing value"):
        assert read(book([*ROWS, [4, "=2*A5"]])) == LINE


def test_a_formula_counts_with_the_value_that_it_was_given(book):
    def add(page, _):
        for k in (1, 2, 3):
            page.write_formula(k, 1, f"=A{k + 1}-1", None, k - 1)

    assert read(book(ROWS, add))["y"] == [0, 1, 2]


@pytest.mark.parametrize("inline", [False, True])
def test_strict_open_xml_is_read(book, inline):
    strict = [
        (f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}")
        for part in ("spreadsheetml", "officeDocument")
    ]
    dated = [(f'"A{k + 1}"><v>{k}<', f'"A{k + 1}" t="d"><v>2024-01-0{k}<') for k in (1, 2, 3)]
    path = rewritten(book(constant_memory=inline), *strict, *dated)
    with pytest.warns(DataWarning, match="days from 2024-01-01"):
        assert read(path) == LINE | {"t": [0, 1, 2]}


def test_sheets_are_numbered_as_their_tabs(tmp_path):
    content = openpyxl.Workbook()
    content.create_chartsheet("Chart", 0).add_chart(openpyxl.chart.LineChart())
    for page, rows in ((content["Sheet"], ROWS), (content.create_sheet("B"), ROWS[:2])):
        for row in rows:
            page.append(row)
    content.save(path := tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="'Sheet': this is sheet 2, as charts"):
        assert read(path, sheet=2) == LINE
    with pytest.raises(InputError, match="'Chart' is a chart"):
        read(path, sheet=1)


def test_text_stays_as_it_is_shown(book):
    kinds = [1.0, 0.125, '5" pipe', True]
    path = book([["kind", "y"], *([kind, 1] for kind in kinds)])
    assert read(path, ("kind", "y"), texts=["kind"])["kind"] == ["1", "0.125", '5" pipe', "True"]


@pytest.mark.parametrize(
    ("limit", "most"), [("MOST_CELLS", 3), ("MOST_CELLS", 50), ("MOST_ROWS", 3)]
)
def test_a_workbook_past_a_limit_is_refused_before_it_is_parsed(book, monkeypatch, limit, most):
    monkeypatch.setattr(workbook, limit, most)
    monkeypatch.delattr(sheet.Sheet, "_add_row")
    with pytest.raises(InputError, match="has too many cells"):
        read(book([[None] * 20 + row for row in ROWS]))
