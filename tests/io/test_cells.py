"""A cell keeps its value, and a few odd ones do not stop the work."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ghfamily.exceptions import DataWarning
from ghfamily.io import read_table
from ghfamily.io.formats import cells, delimited
from ghfamily.io.table import Dialect
from ghfamily.io.tables.numbers import read_column

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")

RNG = np.random.default_rng(0)
N = 40
SIGNAL = RNG.normal(5, 1, N).round(3)
NAN = np.nan


def table(column):
    return pd.DataFrame({"signal": SIGNAL[: len(column)], "x": column}).to_csv(index=False)


@pytest.mark.parametrize(
    ("values", "odd"),
    [
        (RNG.normal(295, 3, N).round(1), ["295.3K"]),
        (RNG.normal(295, 3, N).round(1), ["295.3K", "290.1K", "301.0K"]),
        (RNG.uniform(0.5, 3, N).round(2), ["2.0M"]),
        (RNG.poisson(6, N), ["4,6"]),
        (RNG.poisson(6, N), ["4,6", "2,3", "1,12"]),
        (RNG.poisson(1900, N), ["1935-", "1940-"]),
        (RNG.poisson(50, N), ["(12)"]),
        (RNG.normal(0, 1, N).round(2), ["(1.5)", "(0.3)"]),
        (RNG.random(N).round(2), ["5%"]),
    ],
)
def test_a_notation_of_a_few_cells_is_not_applied(read, values, odd):
    column = [*values[:9], *odd, *values[9 + len(odd) :]]
    with pytest.warns(DataWarning, match=f"column 'x': {len(odd)} cell"):
        read_back = read(table(column))["x"]
    np.testing.assert_array_equal(read_back, [NAN if cell in odd else cell for cell in column])


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["950", "1.2K", "0", "830", "14.5K", "12"], [950, 1200, 0, 830, 14_500, 12]),
        (["27.4M", "950K", "812", "1.2B"], [27.4e6, 950e3, 812, 1.2e9]),
        (["1.5-", "2", "0.3", "4.25-"], [-1.5, 2, 0.3, -4.25]),
        (["($1,200.50)", "$30.00", "$4.10", "($7.00)"], [-1200.5, 30, 4.1, -7]),
        (["5,000.10", "(3,115.95)", *["4,900.00"] * 9], [5000.1, -3115.95, *[4900] * 9]),
        (["1,5", "2,25", "7", "0,5"], [1.5, 2.25, 7, 0.5]),
    ],
)
def test_a_notation_of_the_column_is_applied_and_reported(path, column, expected):
    frame = read_table(path(table(column)))
    np.testing.assert_array_equal(frame["x"], expected)
    (guess,) = frame.attrs["guesses"]
    assert guess["columns"] == ["x"]
    if "decimal=" not in guess["option"]:
        assert "plain_numbers=" in guess["option"]
        assert not read_table(path(table(column)), plain_numbers=True)["x"].equals(frame["x"])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
)
def test_grouped_digits_give_back_their_number(cents, marks):
    text = [f"{c / 100:,.2f}".translate(str.maketrans(",.", marks)) for c in cents]
    numbers = read_column(cells.from_strings([*text, "", "n/a"]), Dialect(decimal=marks[1]))
    np.testing.assert_array_equal(numbers.values, [*(c / 100 for c in cents), NAN, NAN])
    assert not len(numbers.words)


def test_one_warning_counts_the_odd_cells_of_all_columns(path):
    frame = pd.DataFrame({"a": SIGNAL, "b": SIGNAL[::-1]}).astype(object)
    frame.loc[[3, 9], "a"], frame.loc[[9, 20], "b"] = ["lost", "#VALUE!"], [np.inf, -np.inf]
    with pytest.warns(DataWarning, match="rows 5, 11, 22, columns 'a', 'b': 4 cell") as said:
        read_back = read_table(path(frame.to_csv(index=False)))
    assert len(said) == 1
    assert read_back.isna().sum().tolist() == [2, 2]
    with pytest.warns(DataWarning, match="rows 10, 21, column 'b': 2 cell"):
        assert read_table(path(frame[["b"]].astype(float).to_parquet()))["b"].isna().sum() == 2


def test_cells_beyond_a_limit_stop_the_work_unless_told_how(read):
    content = table(["<0.5", "1.2", "ND", "3", ">10", "<0.2", "BDL", "0.9"])
    with pytest.raises(ValueError, match=r"row 2, column 'x': '<0.5'.*censored=\"missing\""):
        read(content)
    assert read(content, censored=0.5)["x"].tolist() == [0.25, 1.2, 0.1, 3, 10, 0.1, 0.1, 0.9]
    assert read(content, censored="missing")["x"].dropna().tolist() == [1.2, 3, 0.9]
    assert read(table(["ND", "4", "0.8", "ND"]), censored=0.25)["x"].tolist() == [0.2, 4, 0.8, 0.2]
    halved = read(table(["ND (0.5)", "0.8 U", ">ULOQ", "OOR <", "<2e-1 mg", "3"]), censored=0.5)[
        "x"
    ]
    np.testing.assert_array_equal(halved, [0.25, 0.4, NAN, 0.1, 0.1, 3])
    assert list(read(content, exclude="x")) == list(read(table(["ND", "SD", "ND"]))) == ["signal"]
    with pytest.raises(ValueError, match="censored= must be"):
        read(content, censored=2)


def test_a_column_of_codes_is_left_out_unless_it_is_named(path):
    column = [f"{'QX ' * (i % 3 == 0)}{code}" for i, code in enumerate(RNG.poisson(9000, N))]
    with pytest.warns(DataWarning, match="column 'x': 14 of its 40 cells .* codes; columns="):
        frame = read_table(path(table(column)))
    assert frame.attrs["measurements"] == ["signal"]
    assert frame["x"].tolist() == column
    assert read_table(path(table(column)), columns="x")["x"].isna().sum() == 14
    assert list(read_table(path(table(["1935-", "1940-", "1945-"]))).attrs["left_out"]) == ["x"]


def test_repeated_headings_are_numbered_as_pandas_does(read):
    content = "a,SD,b,SD,SD.1,SD\n1.5,2,3,4,5,6\n7.5,8,9,1,2,3\n"
    assert read(content).equals(pd.read_csv(io.StringIO(content)).astype(float))


@pytest.mark.parametrize("block", [40, 2**20])
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_empty_rows_are_reported_and_can_be_kept(path, monkeypatch, block, kind):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    frame = pd.DataFrame({"a": SIGNAL, "b": SIGNAL[::-1]})
    frame.loc[[0, 7, 8, 30]] = NAN
    (frame.to_csv if kind == "csv" else frame.to_excel)(file := io.BytesIO(), index=False)
    with pytest.warns(DataWarning, match="rows 2, 9, 10, 32: .*keep_empty_rows="):
        assert np.array_equal(read_table(path(file.getvalue())), frame.dropna())
    assert read_table(path(file.getvalue()), keep_empty_rows=True).equals(frame)


def test_blank_lines_count_in_the_numbers_of_rows(path):
    content = table([*SIGNAL[:-1], "lost"]).replace("\n", "\n\n")
    (guess,) = read_table(path(content)).attrs["guesses"]
    assert guess["rows"] == [2 * N + 1]


def test_a_sheet_ends_at_its_last_value_and_reports_formulas_without_one(path):
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1.5, 2], [3, "=A3*2"], [5, 6.5]]:
        book.active.append(row)
    book.active["C100000"].number_format = "0.00"
    book.save(file := io.BytesIO())
    frame = read_table(path(file.getvalue()))
    np.testing.assert_array_equal(frame, [[1.5, 2], [3, NAN], [5, 6.5]])
    (guess,) = frame.attrs["guesses"]
    assert guess["rows"] == [3]
    assert "such as in B3" in guess["reason"]
