import json

import numpy as np
import pytest

import arael as ar
from arael._cli import main

DECAY = "y = a*exp(-k*x) + c"


@pytest.fixture
def write(tmp_path, decay):
    def write(header="x,y", row="{},{}", name="table.csv"):
        rows = [row.format(x, y) for x, y in zip(*decay.values(), strict=True)]
        (tmp_path / name).write_text("\n".join([header, *rows]))
        return tmp_path / name

    return write


@pytest.fixture
def run(capsys):
    def run(*words):
        status = main(["fit", *map(str, words), "--json"])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out else err

    return run


def test_every_option_reaches_the_fit(run, write, decay, tmp_path):
    words = (
        "--start a=2,k=2 --fix c=0.5 --bounds k=1.35: --sigma 0.02 --absolute-sigma --loss huber:2"
    )
    status, report = run(DECAY, write(), *words.split(), "--plot", tmp_path / "fit.png")
    expected = ar.fit(
        DECAY,
        decay,
        fixed={"c": 0.5},
        bounds={"k": (1.35, None)},
        sigma=0.02,
        absolute_sigma=True,
        loss=ar.Huber(2),
    )
    assert (status, report["status"], report["warnings"]) == (0, "converged", expected.warnings)
    assert report["values"] == pytest.approx(expected.values)
    assert report["stderr"] == {"a": pytest.approx(expected.stderr["a"]), "k": None, "c": None}
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("header", "row"),
    [(" X ; Y (V)", "{};{}"), ("x,y,A", "{},{},7"), ("X,Y,K", "{},{},7"), ("Run 1\nx y", "{} {}")],
)
def test_headers(run, write, decay, header, row):
    assert run(DECAY, write(header, row))[1]["values"] == pytest.approx(ar.fit(DECAY, decay).values)


def test_several_tables(run, write):
    report = run(DECAY, write(), write(name="other.csv"), "--shared", "k", "c")[1]
    assert report["names"] == ["a[0]", "k", "c", "a[1]"]


def test_a_sheet_by_name_and_by_number(run, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for slope, sheet in ((2, book.active), (3, book.create_sheet("2024"))):
        for row in [("x", "y"), *((x, slope * x) for x in range(4))]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    for sheet, slope in (("1", 2), ("2", 3), ("2024", 3)):
        report = run("a*x", tmp_path / "book.xlsx", "--sheet", sheet)[1]
        assert report["values"]["a"] == pytest.approx(slope)


def test_a_sheet_that_is_missing_or_has_no_numbers_is_not_replaced_by_another(run, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.title = "2"
    book.active.append(["Notes only"])
    sheet = book.create_sheet("3")
    for row in [("x", "y"), (1, 2), (2, 4)]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    for name, message in (("2", "no row of numbers"), ("4", "no sheet '4'"), ("0", "no sheet '0'")):
        status, error = run("a*x", tmp_path / "book.xlsx", "--sheet", name)
        assert status == 2
        assert message in error


def test_a_fit_that_does_not_converge(run, write):
    status, report = run("c + exp(-(x - m)^2)", write(), "--start", "m=500")
    assert (status, report["converged"], report["stderr"]["m"]) == (1, False, None)
    assert np.isfinite(report["end_cost"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["y = a*log(x)", "--start", "a=2"], "table.csv:2: the residual is inf"),
        (["y = a*(x"], "column 9"),
        (["yy = a*x"], "did you mean 'y'"),
        ([DECAY, "--start", "a"], "--start: expected a number"),
        ([DECAY, "--start", "a=1,5"], "got '1,5'"),
        ([DECAY, "--bounds", "a=1"], "a=LOW:HIGH"),
        ([DECAY, "--sigma", "err"], "no column 'err'"),
        ([DECAY, "--encoding", "klingon"], "klingon"),
        ([DECAY, "--plot", "fit.doc"], "use .png"),
    ],
)
def test_bad_input(run, write, words, message):
    status, error = run(words[0], write(), *words[1:])
    assert status == 2
    assert message in error


def test_intervals_derived_quantities_and_errors_in_x(run, write, decay):
    words = "--sigma 0.02 --sigma-x x=0.01 --intervals 90% --derived 1/k"
    report = run(DECAY, write(), *words.split())[1]
    expected = ar.fit(DECAY, decay, sigma=0.02, sigma_x=0.01)
    assert report["intervals"]["k"] == pytest.approx(expected.interval("k", 0.9))
    assert list(report["derived"]["1/k"].values()) == pytest.approx(expected.derived("1/k"))
    assert report["aic"] == pytest.approx(expected.aic)


@pytest.mark.parametrize(
    ("cells", "meaning"),
    [
        ("2024-03-30|2024-03-31|NA|2024-04-03", "days since 2024-03-30"),
        ("30/03/2024 22:00|30/03/2024 23:00||31/03/2024 02:00", "hours since 2024-03-30 22:00"),
        ("0:00:00|0:01:00|-|0:04:00", "minutes"),
    ],
)
def test_times_in_a_file(run, tmp_path, cells, meaning):
    rows = [f"{cell},{y}" for cell, y in zip(cells.split("|"), (1, 3, 0, 9), strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["Time,y", *rows]))
    report = run("a*time + b", tmp_path / "log.csv")[1]
    assert (report["values"], report["times"]) == (
        pytest.approx({"a": 2, "b": 1}),
        {"time": meaning},
    )


@pytest.mark.parametrize("separator", [",", ", ", "; ", "\t"])
def test_a_log_whose_first_value_is_missing(run, tmp_path, separator):
    rows = [("time", "y"), *((f"2024-03-30 0{k}:00:00", str(2 * k or "")) for k in range(5))]
    (tmp_path / "log.csv").write_text("\n".join(map(separator.join, rows)))
    report = run("a*time + b", tmp_path / "log.csv")[1]
    assert report["values"] == pytest.approx({"a": 2, "b": 0}, abs=1e-12)
    assert report["warnings"][0].startswith("dropped 1 row of 5")
