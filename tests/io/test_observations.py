"""Which columns are measurements, and which rows are observations."""

import numpy as np
import pandas as pd
import pytest

from ghfamily.cli.wording import for_command
from ghfamily.io.options import ReadOptions
from ghfamily.io.reading import read as read_file
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.roles import find_roles
from ghfamily.messages import worded

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")

RNG = np.random.default_rng(0)
N = 40
FRAME = pd.DataFrame(RNG.gamma(9, size=(N, 2)).round(2), columns=["a", "b"])
NAMED = FRAME.assign(name=[f"s{i}" for i in range(N)])[["name", "a", "b"]]
CODES, COUNTS = RNG.choice(900_000, N, replace=False) + 100_000, RNG.poisson(30, N)
DAYS = pd.Timestamp("2021-03-01") + pd.to_timedelta(RNG.permutation(900)[:N], "D")
SECONDS = (DAYS - pd.Timestamp(0)).days * 86_400


def verdict(path, name, values):
    source = Columns(read_file(path(FRAME.assign(**{name: values}).to_csv()), ReadOptions()))
    used, _, warnings = find_roles(source, ["a", "b", name])
    assert used[:2] == ["a", "b"]
    for warning in warnings:
        assert warning.columns == [name]
        assert "--" in worded(warning.option, for_command)
    return "fitted" * (name in used) or "left out", bool(warnings)


IDENTIFIERS = (
    "PatientID|patient_id|SUBJID|Id|ID_person|Sample Number|sample.no|Case #|RecordNum|Subject|"
    "customerKey|ZIP code|Probennummer|N° échantillon|barcode|No. sample|Image ID"
)
LOOKALIKES = (
    "lipid|Uric acid|humid|Number of samples|n_cases|Item1|Sample 2|Id2|Heat index|post|days|"
    "Cases to date|ID (mm)|hours|NO2"
)


@pytest.mark.parametrize("name", IDENTIFIERS.split("|"))
def test_identifiers_in_any_spelling_are_left_out(path, name):
    assert verdict(path, name, CODES) == ("left out", False)
    assert verdict(path, name, FRAME.a)[0] == "fitted"


@pytest.mark.parametrize("name", LOOKALIKES.split("|"))
def test_counts_with_names_like_those_are_fitted(path, name):
    assert verdict(path, name, COUNTS) == ("fitted", False)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("x", np.arange(N) + 1, ("left out", False)),
        ("x", np.arange(N) + 1001, ("left out", True)),
        ("x", np.arange(N)[::-1], ("left out", True)),
        ("x", np.arange(N) % 4 + 1, ("left out", True)),
        ("x", np.delete(np.arange(N + 3), [4, 9, 20]), ("left out", True)),
        ("x", RNG.permutation(N), ("left out", True)),
        ("x", [f"{code % 10_000:05}" for code in CODES], ("left out", False)),
        ("x", CODES + 2**60, ("left out", False)),
        ("x", DAYS.strftime("%Y%m%d"), ("left out", False)),
        ("x", DAYS.strftime("%Y%m%d%H%M%S"), ("left out", False)),
        ("x", np.sort(SECONDS), ("left out", True)),
        ("created_at", SECONDS * 1000, ("left out", False)),
        ("VisitDate", SECONDS // 86_400 + 25_569, ("left out", False)),
        ("year", DAYS.year, ("left out", False)),
        ("x", DAYS.year, ("fitted", True)),
        ("x", CODES, ("fitted", True)),
        ("x", np.arange(N) * 1.5, ("fitted", True)),
        ("cell number", COUNTS, ("fitted", True)),
        ("class", COUNTS % 3, ("fitted", True)),
        ("Volume", CODES, ("fitted", False)),
        ("age", np.sort(COUNTS), ("fitted", False)),
    ],
)
def test_counters_and_dates_show_in_their_values(path, name, values, expected):
    assert verdict(path, name, values) == expected


def row(label, statistic, frame=FRAME):
    return (
        ",".join([*label, *(f"{value:.2f}" for value in frame[["a", "b"]].agg(statistic))]) + "\n"
    )


TEXT = NAMED.to_csv(index=False)
HEAD, BODY = TEXT.split("\n", 1)
HALVES = (NAMED[:25], NAMED[25:])
SUMMARIES = {
    "mean and SD": TEXT + row(["Mean"], "mean") + row(["SD"], "std"),
    "after a gap": TEXT + ",,\n" + row(["Std. dev."], "std") + row(["Q1"], "min"),
    "with more words": TEXT + row(["Average (n=40)"], "mean"),
    "at the top": f"{HEAD}\n" + row(["Total"], "sum") + BODY,
    "subtotals": f"{HEAD}\n"
    + "".join(h.to_csv(index=False, header=False) + row(["Subtotal"], "sum", h) for h in HALVES)
    + row(["Grand total"], "sum"),
    "in another language": TEXT + row(["合計"], "sum"),
    "an unlabelled sum": TEXT + row([""], "sum"),
    "an unlabelled sum, then a mean": TEXT + row([""], "sum") + row(["mean"], "mean"),
    "with no column of labels": FRAME.to_csv(index=False) + row([], "sum") + row([], "std"),
    "an unlabelled mean": FRAME.to_csv() + row([""], "mean"),
    "in a column of numbers": FRAME.to_csv() + row(["Median"], "median"),
}


@pytest.mark.parametrize("form", SUMMARIES)
def test_summary_rows_are_not_observations(read, form):
    pd.testing.assert_frame_equal(read(SUMMARIES[form]), FRAME)
    assert len(read(SUMMARIES[form], keep_summaries=True)) > N


@pytest.mark.parametrize(
    "names", [["WA", "SD"], ["Min", "Max"], ["average", "good", "average"], ["Total Recall"], [""]]
)
def test_observations_with_such_names_stay(read, names):
    frame = NAMED.assign(name=[*NAMED.name[: -len(names)], *names])
    assert read(frame.to_csv(index=False)).equals(FRAME)


def test_a_state_called_sd_stays_among_coarse_values(read):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"a": rng.integers(2, size=20), "b": rng.integers(1, 6, 20)})
        frame["state"] = rng.choice(["SD", "SE", "WA", "NY"], 20)
        assert len(read(frame.to_csv(index=False))) == 20


def test_small_whole_numbers_are_not_taken_for_their_mean(read):
    for seed in range(30):
        ratings = np.random.default_rng(seed).integers(1, 6, (12, 4))
        ratings[-1] = ratings[:-1].mean(axis=0).round()
        assert len(read(pd.DataFrame(ratings, columns=[*"abcd"]).to_csv(index=False))) == 12


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("name,2019,2020", ["2019", "2020"]),
        ("name,2020,1990", ["2020", "1990"]),
        ("name,size,2020", ["size", "2020"]),
        ("Harvests\nname,2019,2020\n,t,t", ["2019", "2020"]),
        ("Price,Close,High\nTicker,ACME,ACME\nDate,,", ["Close", "High"]),
        ("Price,Close,Close\nTicker,7203,ACME\nDate,,", ["7203", "ACME"]),
        ("Price,Close,Close\nTicker,V,MS\nDate,,", ["V", "MS"]),
        ("Ticker,A,B\nPrice,Close,Open\nDate,,", ["A Close", "B Open"]),
        ("name,a,b\n,furlong,stone", ["a", "b"]),
        ("name,left,left\n,x,y", ["left x", "left y"]),
        (",left,right\nname,size,size", ["left size", "right size"]),
    ],
)
def test_headers_of_years_and_of_several_rows(read, header, names):
    assert read(f"{header}\n{BODY}").equals(FRAME.set_axis(names, axis=1))


def test_a_header_of_wavelengths_and_rows_of_years(read):
    spectra = pd.DataFrame(
        RNG.random((9, 6)).round(3), columns=[str(400 + 2 * j) for j in range(6)]
    )
    assert read(spectra.to_csv(index=False)).equals(spectra)
    spans = "".join(f"{1900 + 7 * i % 50},{1960 + 11 * i % 50}\n" for i in range(10))
    assert len(read(spans)) == 10


def test_multiples_are_numbers_and_codes_are_not(read):
    X = read("volume,room,a\n27.40M,1B,1\n950K,2B,5\n-,3B,2\n1.2B,1B,7\n")
    assert list(X) == ["volume", "a"]
    np.testing.assert_array_equal(X["volume"], [27.4e6, 950e3, np.nan, 1.2e9])


def test_no_name_alone_leaves_a_column_out(read):
    names = ["Site index", "Pipe ID", "Date weight", "date_yield", "Patient", "Case number", "time"]
    for seed in range(20):
        rng, size = np.random.default_rng(seed), (150, len(names))
        samples = rng.normal(50, 5, size), rng.lognormal(7, 0.5, size), rng.normal(42e3, 900, size)
        for x in (*samples, *np.round(samples).astype(int)):
            assert list(read(pd.DataFrame(x, columns=names).to_csv(index=False))) == names


@pytest.mark.parametrize(
    "codes", [np.repeat(CODES[:8], [3, 9, 4, 5, 6, 2, 7, 4]), np.tile([7, 3, 12, 5], 10)]
)
def test_a_name_confirms_identifiers_of_repeated_measurements(path, codes):
    assert verdict(path, "subject_id", codes) == ("left out", False)
    assert verdict(path, "x", codes) == ("fitted", False)


def test_results_and_embeddings_are_left_out_beside_their_data(read):
    results = dict.fromkeys(["cluster", "probability_0", "outlier_score"], COUNTS)
    assert list(read(FRAME.assign(**results, UMAP1=COUNTS).to_csv())) == ["a", "b"]
    for names in (["cluster", "a"], ["probability_rain", "outlier_score"], ["UMAP1", "UMAP2"]):
        assert list(read(FRAME.set_axis(names, axis=1).to_csv())) == names


@pytest.mark.parametrize("title", ["Mean Girls", "Total Recall", "The Average Joe", "Sum 41"])
@pytest.mark.parametrize("place", [20, N - 1])
def test_a_title_with_typical_values_is_no_summary(read, title, place):
    frame = NAMED.assign(b=COUNTS, c=RNG.lognormal(3, 0.5, N).round(1))
    above = frame[:place]
    frame.loc[place] = [title, above.a.mean().round(2), round(above.b.mean()), 130.1]
    assert len(read(frame.to_csv(index=False))) == N


@pytest.mark.parametrize(
    ("names", "centre", "spread"),
    [
        ([412, 443, 490, 510, 555, 670], 0.1, 0.03),
        ([2018, 2019, 2020, 2021], 1900, 150),
        ([1990, 2005, 2010], 1800, 150),
        ([10, 20, 50], 1, 0.2),
        ([1, 2, 4, 8, 16, 32, 64], 30, 20),
    ],
)
def test_a_header_of_numbers_is_unlike_the_rows(read, names, centre, spread):
    frame = pd.DataFrame(RNG.normal(centre, spread, (N, len(names))).round(3), NAMED.name, names)
    assert read(frame.to_csv()).equals(frame.reset_index(drop=True).rename(columns=str))
    assert len(read(frame.to_csv(header=False))) == N


@pytest.mark.parametrize("first", ["s0,,", "s0,NA,", "s0,lost,lost", "s0,#DIV/0!,#VALUE!"])
def test_a_first_row_without_numbers_is_data(read, first):
    frame = read(f"{HEAD}\n{first}\n{BODY}")
    assert frame.iloc[0].isna().all()
    assert frame[1:].reset_index(drop=True).equals(FRAME)


def test_no_summary_is_found_among_rows_that_are_like_their_neighbours(read):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.integers(1, 4, (300, 3)).cumsum(axis=0) // 100, columns=[*"abc"])
        frame["answer"] = rng.choice(
            ["y", "n", "All or Nothing", "SD"], 300, p=[0.6, 0.3, 0.05, 0.05]
        )
        assert len(read(frame.to_csv(index=False))) == 300


def test_a_player_without_a_hit_is_not_the_minimum(read):
    frame = pd.DataFrame(
        RNG.poisson(3, (N, 8)), NAMED.name.replace("s20", "N Romero"), [*"abcdefgh"]
    )
    frame.iloc[[3, 20]] = 0
    assert len(read(frame.to_csv())) == N
