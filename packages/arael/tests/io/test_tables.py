import zipfile

import numpy as np
import pytest

from arael.io import read_table

X, Y = [1, 2.5, 3], [-0.5, 1200, 4]
ROWS = "1,-0.5\n2.5,1200\n3,4\n"
CLEAN = "x,y\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME_AS_CLEAN = {
    **{f"delimiter {d!r}": CLEAN.replace(",", d) for d in (",", ";", "\t", " ", " , ", "|", " \t")},
    **{f"decimal comma {d!r}": GERMAN.replace(";", d) for d in (";", "\t", " ")},
    "quoted decimal commas": '"x","y"\n"1","-0,5"\n"2,5","1200"\n"3","4"',
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Run 7 of 12\n" + CLEAN,
    "title with commas": "Run 7, day 2\n" + CLEAN,
    "padded title": "Results;\n;\n" + GERMAN,
    "title with an open quote in a comment": '# 5" pipe\n' + CLEAN,
    "metadata": "Date,2024\nSamples,3\nOperator,none\n\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "comments": "# a, b\nx,y\n# c\n1,-0.5 # first\n#7,7\n2.5,1200\n3,4\n% end",
    "commented header": "# made today\n# x,y\n" + ROWS,
    "header commented by numpy": "# x y\n" + ROWS,
    "commented header and units": "# x y\n# s mV\n" + ROWS.replace(",", " "),
    "commented header under a title": "Results\n# x,y\n" + ROWS,
    "units row": "x,y\ns,m/s\n" + ROWS,
    "bracketed units row": "x,y\n[furlong],(1)\n" + ROWS,
    "no units": "x,y\n-,-\n" + ROWS,
    "one unit": "x,y\n,kg\n" + ROWS,
    "units in names": "X (s),y [m]\n" + ROWS,
    "units in spaced names": "x (s) y (m)\n" + ROWS.replace(",", " "),
    "commas in names": GERMAN.replace("x;y", "x (a,b);y (c,d)"),
    "stray spaces and case": " X ,\N{NO-BREAK SPACE}Y\n" + ROWS,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in the data": "x,y\n" + ROWS.replace("\n", ",,\n"),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "German thousands": GERMAN.replace("1200", "1.200"),
    "French thousands": GERMAN.replace("1200", "1\N{NARROW NO-BREAK SPACE}200,0"),
    "Swiss thousands": CLEAN.replace("1200", "1'200"),
    "Unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "full-width digits": CLEAN.replace("3", "\N{FULLWIDTH DIGIT THREE}"),
    "Fortran": CLEAN.replace("1200", "1.2D+03"),
    "text columns": 'id,x,note,y\na,1,"b, ""c""\n# d",-0.5\ne,2.5,1 2 3 4,1200\nf,3,,4',
    "numbers in notes": "x,y,note\n" + ROWS.replace("\n", ",run 1 of 3 ; 4\n"),
    "spaced remarks": "x y note\n1 -0.5 very good\n2.5 1200\n3 4 fine",
    "spaced labels and remarks": "id x y note\na 1 -0.5 very good\nb 2.5 1200 ok\nc 3 4 ok",
    "aligned columns": "the run  x    y\nrun a    1    -0.5\nb        2.5  1200\nc        3    4",
    "aligned with tabs": "x\t\ty\n1\t\t-0.5\n2.500000\t1200\n3\t\t4",
    "labels like comments": "id,x,y\n#1,1,-0.5\n#2,2.5,1200\n#3,3,4",
    "some labels like comments": "id,x,y\n#1,1,-0.5\nb,2.5,1200\n#3,3,4",
    "a column named #": "#,x,y\n1,1,-0.5\n2,2.5,1200\n3,3,4",
    "pandas index": ",x,y\n0,1,-0.5\n1,2.5,1200\n2,3,4",
    "R row names": '"x" "y"\n"1" 1 -0.5\n"2" 2.5 1200\n"3" 3 4',
    "numeric names": "Title\nx,y,2020\n" + ROWS.replace("\n", ",7\n"),
    "Markdown": "| x | y |\n|---|---|\n| 1 | -0.5 |\n| 2.5 | 1200 |\n| 3 | 4 |",
}


@pytest.mark.parametrize("text", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_tables_as_people_save_them(file_with, text):
    table = read_table(file_with(text))
    assert (table["x"].tolist(), table["y"].tolist(), table.warnings) == (X, Y, ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN + "End of data", ":5: skipped 1 row below"),
        (CLEAN.replace(",", " ") + "Measured on day 3", ":5: skipped 1 row below"),
        ("id,x,y\na,1,-0.5\nb,2.5,1200\nc,3,4\nTotal,6.5,1203.5", ":5: skipped 1 row below"),
        (CLEAN.replace("3,4", "x,y\n3,4"), ":4: skipped 1 repeated header"),
    ],
)
def test_skipped_rows_are_reported(file_with, text, words):
    table = read_table(file_with(text))
    (warning,) = table.warnings
    assert (table["x"].tolist(), table["y"].tolist(), words in warning) == (X, Y, True)


@pytest.mark.parametrize("gap", ["", "NA", "N/A", "NaN", "#N/A", "-", "null", "#DIV/0!"])
@pytest.mark.parametrize("template", [CLEAN, GERMAN])
def test_missing_cells(file_with, gap, template):
    table = read_table(file_with(template.replace("\n1", f"\n{gap}").replace("4", gap)))
    np.testing.assert_array_equal([table["x"], table["y"]], [[np.nan, 2.5, 3], [*Y[:2], np.nan]])


@pytest.mark.parametrize(
    ("text", "line", "pattern"),
    [
        (CLEAN.replace("-0.5", "about 1"), 2, "'about 1' in column 'y'"),
        (CLEAN.replace("3,4", "three,four"), 4, "'four' in column 'y'"),
        (CLEAN.replace("4", "inf"), 4, "not a finite"),
        (CLEAN.replace("4", "1e999"), 4, "not a finite"),
        (CLEAN.replace("4", "10\N{SUPERSCRIPT TWO}"), 4, "not a finite"),
        (GERMAN.replace(";", ","), 2, "3 cells, but the header has 2.*semicolons"),
        ("x y z\n1 2 3\n4 5\n6 7 8", 3, "write NA"),
        ("x y z\n4 5\n1 2 3\n6 7 8", 2, "write NA"),
        ('x,y\n1,"1,200"\n2,"3,400"', 2, "1200 or 1.2, depending on the decimal mark"),
        ('x,y,z\n1,2,a\n3,4,"b\n5,6,c', 3, "never closed"),
        ("x,y,y\n1,2,3", 1, "several columns"),
        ("x,z\n1,2", 1, "no column 'y'; use one of 'x', 'z'"),
        (ROWS, None, "no header; use one of 'col1', 'col2'"),
        ("x,y\n", None, "no row of numbers"),
    ],
)
def test_faults(file_with, refusal, text, line, pattern):
    refusal(lambda path: read_table(path)["y"], file_with(text), line, pattern)


def test_options_settle_ambiguity(file_with):
    path = file_with("x\ty\n1\t1,200")
    assert [read_table(path, decimal=mark)["y"][0] for mark in ".,"] == [1200, 1.2]
    path = file_with("0,1\n5,6\n0,1")
    assert read_table(path)["col2"].tolist() == [1, 6, 1]
    assert read_table(path, header=1).text("1") == ["6", "1"]
    assert read_table(path, header=0, delimiter=";")["col1"].tolist() == [0.1, 5.6, 0.1]
    path = file_with("время;y\n1;2".encode("cp1251"))
    assert "Windows-1252" in read_table(path).warnings[0]
    assert read_table(path, encoding="cp1251")["время"].tolist() == [1]
    assert "decimal option" in read_table(file_with("x;y\n1;1,200")).warnings[0]


@pytest.mark.parametrize("first", ["0.5,1.5", "0,1"])
def test_no_header(file_with, first):
    table = read_table(file_with(f"{first}\n2.5,3.5\n4,5\n6,7\n8,9"))
    assert (table.names, table["col1"][1:].tolist()) == (("col1", "col2"), [2.5, 4, 6, 8])


def test_one_column_of_decimal_commas(file_with):
    assert read_table(file_with("x\n1,5\n2,25\n3"))["x"].tolist() == [1.5, 2.25, 3]


def test_names_lines_and_units(file_with):
    table = read_table(file_with("Title\nt,T,Flow rate (l/s)\ns,K,\n\n1,2,3\n\n4,5,6"))
    assert (list(table), table.lines.tolist()) == (["t", "T", "Flow rate (l/s)"], [5, 7])
    assert [table.find(name) for name in ("T", "flow_rate", "col1", "k")] == [
        *("T", "Flow rate (l/s)", "t", None)
    ]
    assert (table.units, table.get("k")) == ({"t": "s", "T": "K"}, None)


@pytest.mark.parametrize("last", ["0.5", "NA", "1 234,5"])
def test_rows_past_the_sample(file_with, last):
    table = read_table(file_with("x;y\n" + "".join(f"{k};1\n" for k in range(2000)) + f"7;{last}"))
    expected = {"0.5": 0.5, "NA": np.nan, "1 234,5": 1234.5}[last]
    np.testing.assert_array_equal(table["y"], [1] * 2000 + [expected])
    assert table.lines[-1] == 2002


def test_nist_files(data_dir):
    paths = sorted((data_dir / "nist").glob("*.dat"))
    assert len(paths) == 20
    for path in paths:
        table = read_table(path)
        assert table.names in (("y", "x"), ("y", "x1", "x2"))
        np.testing.assert_array_equal(list(table.values()), np.loadtxt(path, skiprows=60).T)


@pytest.fixture
def workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes only"])
    sheets = {
        "Run 1": [["Title"], [], [None, "x", "y"], [None, 1.234, "0,5"], [None, 2.345, "#N/A"]],
        "Run 2": [["x"], [7]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_workbooks(workbook, refusal):
    table = read_table(workbook)
    assert (table.names, table.lines.tolist()) == (("x", "y"), [4, 5])
    np.testing.assert_array_equal([table["x"], table["y"]], [[1.234, 2.345], [0.5, np.nan]])
    assert "'Run 2'" in table.warnings[0]
    assert [read_table(workbook, sheet=sheet)["x"][0] for sheet in ("run 2", 2)] == [7, 7]
    refusal(lambda path: read_table(path, sheet="Run 3"), workbook, None, "no sheet.*'Run 1'")


def test_a_sheet_position_is_not_taken_for_a_title(tmp_path, refusal):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "book.xlsx"
    book.remove(book.active)
    for title in (1, 2):
        book.create_sheet(str(title)).append([title])
    book.save(path)
    assert [read_table(path, sheet=sheet)["col1"][0] for sheet in (0, 1, "1", "2")] == [1, 2, 1, 2]
    refusal(lambda path: read_table(path, sheet=2), path, None, "no sheet at position 2")


def test_faulty_workbooks(workbook, file_with, refusal):
    refusal(read_table, file_with(workbook.read_bytes()[:-200]), None, "damaged")
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(1 << 20))
    refusal(lambda path: read_table(path, max_bytes=100_000), workbook, None, "expands past")


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("between", ["Heating\n", "\ns,V\n", "s,V\n\nHeating\n"])
def test_header_above_a_section_label_or_distant_units(tmp_path, delimiter, between):
    path = tmp_path / "table.csv"
    path.write_text(f"time,signal\n{between}1,2\n3,4\n".replace(",", delimiter))
    table = read_table(path)
    assert table.names == ("time", "signal")
    assert table["signal"].tolist() == [2, 4]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-01 23:30",
        "2024-03-01 23:30:00.25+01:00",
        "2024-03-01 23:30:00 +0100",
        "01.03.2024 23:30:00 UTC",
        "3/1/2024 11:30 PM",
        "01-Mar-2024 23:30:00",
    ],
)
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time y", "{} -1200"),
        ("Log of run\n# time y", "{}   -1200"),
        ("id time y", "1 {} -1200"),
        ("time y end", "{0} -1200 {0}"),
    ],
)
def test_a_date_and_a_time_under_one_name_are_one_cell(tmp_path, stamp, heading, row):
    (tmp_path / "log.txt").write_text("\n".join([heading, *[row.format(stamp)] * 3]))
    table = read_table(tmp_path / "log.txt")
    assert (table.text("time"), table["y"].tolist()) == ([stamp] * 3, [-1200] * 3)


@pytest.mark.parametrize(("heading", "name"), [("date time y\n", "time"), ("", "col2")])
def test_a_date_and_a_time_stay_apart_unless_the_header_joins_them(tmp_path, heading, name):
    (tmp_path / "log.txt").write_text(heading + "2024-03-01 23:30 1\n2024-03-02 00:30 2\n")
    table = read_table(tmp_path / "log.txt")
    assert (table.text(name), table["col3"].tolist()) == (["23:30", "00:30"], [1, 2])
