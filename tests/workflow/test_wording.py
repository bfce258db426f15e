"""In Python a message names arguments, and leaves alone a user's text that is like an option."""

import pandas as pd
import pytest

from ghfamily.exceptions import DataWarning
from ghfamily.io import read_table
from ghfamily.workflow import PooledData, join_prices


@pytest.mark.parametrize("read", [read_table, PooledData])
def test_an_error_keeps_a_column_that_is_named_like_an_option(tmp_path, read):
    path = tmp_path / "--exclude.csv"
    path.write_text("--decimal;b\n1.234;5\n2.345;6\n")
    with pytest.raises(ValueError, match=r"column '--decimal': .*; use decimal= \. or ,$"):
        read(path)


@pytest.mark.parametrize("read", [read_table, PooledData])
def test_a_guess_keeps_a_cell_that_is_like_an_option(tmp_path, read):
    path = tmp_path / "data.csv"
    path.write_text("--columns,b\n1.5,2.5\n2.5,1.5\n--strict,0.5\n0.5,3.5\n")
    with pytest.warns(DataWarning, match="'--columns': .* '--strict' .*; strict= stops at them$"):
        read(path)


def test_the_notes_keep_a_column_that_is_named_like_an_option():
    frame = pd.DataFrame({"--returns": [1.5, 2.5, 0.5], "b": [0.5, 2.5, 1.5]})
    assert PooledData(frame).notes[0].endswith(": --returns, b")


def test_join_prices_names_its_own_argument_after_the_name_of_a_sample():
    dates = pd.date_range("2024-01-01", periods=4)
    frame = pd.DataFrame({"Date": dates, "a": [1.5, 1.6, 1.4, 1.5], "b": [2.5, 2.6, 2.4, 2.7]})
    message = "^--join: join_prices takes one of a, b; name it in price=, with commas"
    with pytest.raises(ValueError, match=message):
        join_prices({"--join": frame, "other": frame})


def test_a_reader_says_where_an_argument_is_that_it_lacks(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("x,group\n" + "".join(f"{k * k % 17}.5,{k * k % 3}\n" for k in range(30)))
    with pytest.warns(DataWarning, match=r"codes of groups \(see label= of PooledData\)"):
        read_table(path)
