import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ghfamily.exceptions import DataWarning
from ghfamily.io import read_table
from ghfamily.io.formats import delimited, sources

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")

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


def archive(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, content in members.items():
            zipped.writestr(name, content)
    return file.getvalue()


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
    "NUL padding": text().encode().ljust(4096, b"\0"),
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
    "comments above": "# Exported: 2024-01-31\n# Source: a survey\n" + text(),
    "settings": "Instrument,X200\nGain,1.5\n" + text(),
    "padded settings": "Instrument,X200,\nGain,1.5,\n,,\n" + text(),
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
    "zip": archive(**{"README.txt": "a", "__MACOSX/._a.csv": "b", "data/a.csv": text()}),
    "zipped workbook": archive(book=workbook([HEADER, *ROWS])),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "units": text([HEADER, ["cm", "€/year", ""], *ROWS]),
    "units in brackets": text([HEADER, ["[furlong]", "(-)", "-"], *ROWS]),
    "dashes": text([HEADER, ["---", "-", ""], *ROWS]),
    "footnotes": text() + "\nSource: the survey of 2024,,\n# the end\n",
    "gzip": gzip.compress(text().encode()),
    "Parquet": FRAME.set_axis([5, 3, 9, 1]).to_parquet(),
    "xlsx": workbook(
        [["Survey"], [], HEADER, *FRAME.astype(object).where(FRAME.notna(), None).values.tolist()],
        ["empty"],
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_files_as_people_save_them(read, form):
    X = read(SAME[form])
    assert list(X.columns) == HEADER[:2]
    assert X.attrs["left_out"]["site"] == "text"
    np.testing.assert_array_equal(X, VALUES)


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        (text(ROWS), ["column1", "column2"], VALUES),
        ("x\n1,5\n2,25\n7\n", ["x"], [[1.5], [2.25], [7]]),
        ("a,b,c\n2%,$1.40,1\n3.5%,-$2,5\n", list("abc"), [[2, 1.4, 1], [3.5, -2, 5]]),
        ("a,b\n2%,$1.40\n3.5%,$2\n", ["a", "b"], [[2, 1.4], [3.5, 2]]),
        ("Plate,7\n\nWell,OD\nA1,0.5\nA2,0.7\n", ["OD"], [[0.5], [0.7]]),
        ("x\n1,5\n2,5\n3,1\n", ["x"], [[1.5], [2.5], [3.1]]),
        ("site,inf\na,1.5\nb,2\n", ["inf"], [[1.5], [2]]),
        ("Title\nm\n-\n2\n", ["m"], [[np.nan], [2]]),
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
    X = read(content)
    assert list(X.columns) == names
    np.testing.assert_array_equal(X, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("2.125", '"2,125"'), "row 4, column 'größe'.*decimal="),
        ("a;b\n1,234;5\n2,345;6\n", "row 2, column 'a'.*decimal="),
        ("a;b\n1.234;5\n2.345;6\n", "decimal="),
        (text() + "4.0\n", "row 6 has 1 cell"),
        (text().replace("Bern", '"Bern', 1), "row 3 opens a quote"),
        ("site,x\na,1\nb,2\nTotal,9\n", "row 4 is a 'Total' row.*keep_summaries"),
        ("name,a,b,c\ns0,<0.5,ND,3\ns1,1,2,3\ns2,2,3,5\n", "row 2, column 'a': '<0.5'"),
        ("a,b\nND,ND\n1,2\n2,3\n4,4\n", "row 2, column 'a': 'ND'"),
        (archive(one=text(), two=text()), r"2 data files \(one, two\)"),
        (gzip.compress(text().encode(), mtime=0)[:-12], "cannot be unpacked"),
        ("a,b\nleft,right\n1,2\n3,4\n", "rows 1 and 2 both look like headers"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" * 9, "not text"),
        (SAME["xlsx"][:200], "not a readable xlsx"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("right", "odd", "row", "column"),
    [
        ("2.125", "2.l25", 4, 0),
        ("-1.5", "oops", 2, 0),
        ("0.25", '"0,25"', 3, 0),
        ("870.0", "inf", 5, 1),
    ],
)
def test_an_odd_cell_is_missing_or_on_request_an_error(read, right, odd, row, column):
    expected, place = np.array(VALUES), f"row {row}, column '{HEADER[column]}'"
    expected[row - 2, column] = np.nan
    with pytest.warns(DataWarning, match=f"{place}: 1 cell.*{odd.strip(chr(34))}.*strict="):
        np.testing.assert_array_equal(read(text().replace(right, odd)), expected)
    with pytest.raises(ValueError, match=f"{place}: '{odd.strip(chr(34))}' is not"):
        read(text().replace(right, odd), strict=True)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1,234;5\n2,345;6\n", decimal=",")["a"].tolist() == [1.234, 2.345]
    assert read("a;b\n1,234;5\n2,345;6\n", decimal=".")["a"].tolist() == [1234, 2345]
    assert list(read("2019,2020\n1,2\n4,3\n", header=True)) == ["2019", "2020"]
    assert list(read("рост,b\n1,2\n4,3\n".encode("cp1251"), encoding="cp1251")) == ["рост", "b"]
    with pytest.raises(ValueError, match="sheet= does not apply"):
        read(text(), sheet="one")


def test_the_frame_has_every_column_and_warns_of_what_was_skipped(path):
    content = "Title\nid,zip,when,x\n7,01234,2024-01-31,1.5\n9007199254740993,,2024-02-01,oops\n"
    with pytest.warns(DataWarning, match="skipped 1 line"):
        frame = read_table(path(content), exclude="x")
    assert frame["id"].tolist() == [7, 9007199254740993]
    assert frame["zip"][0] == "01234"
    assert list(frame) == ["id", "zip", "when"]
    assert frame.attrs["measurements"] == []
    for wrong in ({"decimal": ";"}, {"skip_rows": -1}, {"encoding": "rot13"}, {"header": 0}):
        with pytest.raises(ValueError, match=f"{next(iter(wrong))}="):
            read_table(path(content), **wrong)


@pytest.mark.parametrize(
    ("sep", "decimal", "end", "encoding"),
    [(",", ".", "\n", "utf-8"), (";", ",", "\r\n", "cp1252"), ("\t", ".", "\r", "utf-16")],
)
def test_blocks_give_what_pandas_gives(path, monkeypatch, sep, decimal, end, encoding):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 2)), columns=["x", "y"])
    frame = frame.mask(rng.random(frame.shape) < 0.02).assign(z=rng.integers(900, size=600) / 4)
    frame["note"] = rng.choice(["a", 'a "b"', "c;d,e", "two\nlines"], 600, p=[0.49, 0.2, 0.3, 0.01])
    frame.loc[590, "note"] = "Genève"
    content = frame.to_csv(index=False, sep=sep, decimal=decimal).replace("\n", end)
    monkeypatch.setattr(delimited, "_BLOCK", 997)
    read_back = read_table(path(content.encode(encoding)))
    pd.testing.assert_frame_equal(read_back, frame, check_exact=True)

    # What only a late block shows: another spelling of a number, and a cell that is none.
    late = sep.join(["−1" if "utf" in encoding else "–1", "missing", "1'000", "a"]) + end
    read_back = read_table(path((content + end + late).encode(encoding)))
    np.testing.assert_array_equal(
        read_back.iloc[:, :3], [*frame.iloc[:, :3].values, [-1, np.nan, 1000]]
    )
    n_lines = len(content.splitlines())
    with pytest.raises(ValueError, match=f"row {n_lines + 2}, column 'y': 'oops'"):
        read_table(
            path((content + end + late.replace("missing", "oops")).encode(encoding)), strict=True
        )


def test_what_would_exhaust_the_memory_is_refused(path, monkeypatch):
    monkeypatch.setattr(sources, "memory_limit", lambda: 2e6)
    with pytest.raises(MemoryError, match="half of this machine's"):
        read_table(path(gzip.compress(b"a,b\n" + b"1.5,2\n" * 500_000)))
