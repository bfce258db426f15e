import gzip
import io

import flowio
import numpy as np
import openpyxl
import pandas as pd
import pytest

from ghfamily.cli.analysis import select
from ghfamily.io.columns import Columns
from ghfamily.io.reading import ReadOptions, read_table

HEADER = ["größe", "income", "site"]
ROWS = [
    ["-1.5", "1200.5", "Genève"],
    ["0.25", "", "Bern"],
    ["2.125", "1234567.0", "Zürich"],
    ["3.0", "870.0", "Bern"],
]
VALUES = [[-1.5, 1200.5], [0.25, np.nan], [2.125, 1234567], [3, 870]]


def text(rows=(HEADER, *ROWS), delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(content, decimal=None, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(str(tmp_path / "file"), ReadOptions(**options))
        return select(Columns(table, decimal), 1, None, (), (), None, None)

    return read


def workbook(rows, sheets=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for name in sheets:
        book.create_sheet(name, 0)
    book.save(file)
    return file.getvalue()


FRAME = pd.read_csv(io.StringIO(text()))
SAME = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-le"),
    "code page": text().encode("cp1252"),
    "CRLF": text(end="\r\n"),
    "CR": text(end="\r"),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "German thousands": text(delimiter=";")
    .replace(".", ",")
    .replace("1234567", "1.234.567")
    .replace("1200", "1.200"),
    "English thousands": text().replace("1234567.0", '"1,234,567.0"'),
    "Swiss thousands": text().replace("1234567", "1'234'567"),
    "French thousands": text(delimiter=";")
    .replace(".", ",")
    .replace("1234567", "1\u202f234\u202f567"),
    "blank rows": "\n" + text(end="\n,,\n\n"),
    "title": "Survey of 2024\n\n" + text(),
    "padded title": "Survey,,\n,,\n" + text(),
    "padded cells": text(delimiter=" ,  "),
    "spaces": text(delimiter="   ").replace("0.25   ", "0.25 NA"),
    "trailing separators": text(end=",\n"),
    "separator hint": "sep=;\n" + text(delimiter=";"),
    "brackets": text().replace("-1.5", "(1.5)"),
    "full-width digits": text().replace("-1.5", "－１．５"),
    "typographic minus": text().replace("-", "−"),
    "R's write.csv": text([["", *HEADER]] + [[str(3 * i + 7), *row] for i, row in enumerate(ROWS)]),
    "R's write.table": text(
        [HEADER] + [[str(3 * i + 7), *row] for i, row in enumerate(ROWS)], "\t"
    ),
    **{
        na: text().replace(",,", f",{na},")
        for na in ("NA", "N/A", "#N/A", "NaN", "NULL", "-", ".", "?")
    },
    "gzip": gzip.compress(text().encode()),
    "Parquet": FRAME.set_axis([5, 3, 9, 1]).to_parquet(),
    "xlsx": workbook(
        [["Survey"], [], HEADER, *FRAME.astype(object).where(FRAME.notna(), None).values.tolist()],
        ["empty"],
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_files_as_people_save_them(read, form):
    data = read(SAME[form])
    assert list(data.X.columns) == HEADER[:2] and data.left_out["site"] == "text"
    np.testing.assert_array_equal(data.X, VALUES)


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        (text(ROWS), ["column1", "column2"], VALUES),
        ("x\n1,5\n2,25\n7\n", ["x"], [[1.5], [2.25], [7]]),
        ("a,b,c\n2%,$1.40,1\n3.5%,-$2,5\n", list("abc"), [[2, 1.4, 1], [3.5, -2, 5]]),
        ("a,b\n2%,$1.40\n3.5%,$2\n", ["a", "b"], [[2, 1.4], [3.5, 2]]),
        ("Title\nx\n1.5\n2\n", ["x"], [[1.5], [2]]),
        ("1,5\n2,25\n7,3\n", ["column1", "column2"], [[1, 5], [2, 25], [7, 3]]),
        ("1,5;2,5\n3,5;4,5\n", ["column1", "column2"], [[1.5, 2.5], [3.5, 4.5]]),
        ("a;b\n1,234;0,5\n2,345;1,5\n", ["a", "b"], [[1.234, 0.5], [2.345, 1.5]]),
        ("a,b\nNA,NA\n1.5,\n2,3\n", ["a", "b"], [[np.nan, np.nan], [1.5, np.nan], [2, 3]]),
        (
            "a,b,c,d\n1.5,,,\n2,3,4,5\n3,4,5,7\n",
            list("abcd"),
            [[1.5, *[np.nan] * 3], [2, 3, 4, 5], [3, 4, 5, 7]],
        ),
        ("0,1,2\n1.5,2,3\n4,5,6.5\n", ["0", "1", "2"], [[1.5, 2, 3], [4, 5, 6.5]]),
        ("# a b\n1.5 2\n3 4\n", ["a", "b"], [[1.5, 2], [3, 4]]),
        (
            "n,x\n" + "".join(f"{i},{i * i}\n" for i in range(1, 7)),
            ["x"],
            [[i * i] for i in range(1, 7)],
        ),
    ],
)
def test_headers_and_narrow_files(read, content, names, values):
    data = read(content)
    assert list(data.X.columns) == names
    np.testing.assert_array_equal(data.X, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("2.125", "2.l25"), "row 4, column 'größe': '2.l25' is not a number"),
        (text().replace("-1.5", "oops"), "row 2, column 'größe': 'oops'"),
        (text().replace("0.25", '"0,25"'), "row 3, column 'größe'"),
        (text().replace("2.125", '"2,125"'), "row 4, column 'größe'.*--decimal"),
        (text().replace("870.0", "inf"), "row 5, column 'income'.*infinite"),
        ("a;b\n1,234;5\n2,345;6\n", "row 2, column 'a'.*--decimal"),
        ("a;b\n1.234;5\n2.345;6\n", "--decimal"),
        (text() + "4.0\n", "row 6 has 1 cell"),
        (text().replace("Bern", '"Bern', 1), "row 3 opens a quote"),
        ("site,x\na,1\nb,2\nTotal,3\n", "row 4 is a 'Total' row"),
        ("a,b\nmm,kg\n1,2\n3,4\n", "rows 1 and 2 both look like headers"),
        ("a,a\n1,2\n3,4\n", "two columns are called 'a'"),
        ("a,b\nx,y\nz,w\n", "no numeric column"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" * 9, "not text"),
        (SAME["xlsx"][:200], "not a readable xlsx"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1,234;5\n2,345;6\n", decimal=",").X["a"].tolist() == [1.234, 2.345]
    assert read("a;b\n1,234;5\n2,345;6\n", decimal=".").X["a"].tolist() == [1234, 2345]
    assert list(read("2019,2020\n1,2\n4,3\n", header=True).X) == ["2019", "2020"]
    assert list(read("рост,b\n1,2\n4,3\n".encode("cp1251"), encoding="cp1251").X) == ["рост", "b"]
    with pytest.raises(ValueError, match="--sheet does not apply"):
        read(text(), sheet="one")


def test_fcs(read):
    events, file = np.arange(30.0).reshape(10, 3) ** 2, io.BytesIO()
    flowio.create_fcs(file, events.ravel().tolist(), ["FSC-A", "CD3", "Time"])
    data = read(file.getvalue())
    np.testing.assert_array_equal(data.X, events[:, :2])
    assert list(data.left_out) == ["Time"]
