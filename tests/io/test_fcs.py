import gzip
import io

import flowio
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from ghfamily.exceptions import DataWarning
from ghfamily.io import read_fcs, read_table
from ghfamily.io.formats.fcs import keywords, reading
from tests.io.fcs_files import MARKERS, NAMES, SPILL, SPILLOVER, START, cells, fcs, pack, spilled

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")

EVENTS = np.random.default_rng(0).integers(1, 60_000, (20, 3)).astype(float)
DATA = pack(EVENTS, "fff")
LAST = START + len(DATA) - 1
STAINED = cells(400, 0.5)[0]


def integers(sizes, order="little", flags=0, **more):
    bits = {f"$P{n}B": 8 * size for n, size in enumerate(sizes, 1)}
    text = {"$DATATYPE": "I", "$BYTEORD": "1,2,3,4" if order == "little" else "4,3,2,1"}
    return fcs(EVENTS, text | bits | more, data=pack(EVENTS + flags, sizes, order))


def by_flowio():
    flowio.create_fcs(file := io.BytesIO(), EVENTS.ravel().tolist(), list(NAMES))
    return file.getvalue()


WIDTHS = {f"$P{n}B": 6 for n in (1, 2, 3)}
SAME = {
    "plain": fcs(EVENTS),
    "written by FlowIO": by_flowio(),
    "gzip": gzip.compress(fcs(EVENTS)),
    "an end one too far": fcs(EVENTS, {"$ENDDATA": LAST + 1}, header=(START, LAST + 1)),
    "an end one too near": fcs(EVENTS, {"$ENDDATA": LAST - 1}, header=(START, LAST - 1)),
    "an end that is the start": fcs(EVENTS, {"$ENDDATA": START}, header=(START, START)),
    "floats with a range that is no number": fcs(EVENTS, {"$P2R": "wide"}),
    "$PAR too small": fcs(EVENTS, {"$PAR": 2}),
    "floats that claim log amplification": fcs(EVENTS, {"$P2E": "4,1"}),
    "$NEXTDATA that is no number": fcs(EVENTS, {"$NEXTDATA": "none"}),
    "a flag just above the range": integers([4, 4, 4], flags=2**18),
    "ends that differ": fcs(EVENTS, {"$ENDDATA": 12}),
    "the header is late": fcs(EVENTS, header=(START + 40, LAST + 40)) + b"0" * 48,
    "the keywords are early": fcs(EVENTS, {"$BEGINDATA": START - 7, "$ENDDATA": LAST - 7}),
    "the keywords point outside": fcs(EVENTS, {"$BEGINDATA": 9000, "$ENDDATA": 9239}),
    "offsets only in the keywords": fcs(EVENTS, header=(0, 0)),
    "a header that overflowed": fcs(EVENTS, header=(START, 99_999_999)),
    "2.0 without $TOT": fcs(
        EVENTS, dict.fromkeys(["$TOT", "$BEGINDATA", "$ENDDATA"]), version="2.0"
    ),
    "3.2 without $MODE": fcs(EVENTS, {"$MODE": None}, version="3.2"),
    "padding beyond $TOT": fcs(EVENTS, data=DATA + bytes(100)),
    "padded keywords": fcs(EVENTS, {"$TOT": None, " $tot ": "0020  ", "$DATATYPE": " f "}),
    "a name in Latin-1": fcs(EVENTS, {"$OP": "Müller"}),
    "a chain that leads nowhere": fcs(EVENTS, {"$NEXTDATA": 10**12}),
    "a supplement that is no text": fcs(EVENTS, {"$BEGINSTEXT": START, "$ENDSTEXT": LAST}),
    "doubles": fcs(
        EVENTS, {"$DATATYPE": "D", "$BYTEORD": "4,3,2,1"}, data=pack(EVENTS, "ddd", "big")
    ),
    "24 bits": integers([3, 3, 3]),
    "24 bits, big-endian": integers([3, 3, 3], "big"),
    "mixed widths": integers([2, 8, 4], "big"),
    "flags above the range": integers([4, 4, 4], flags=2**20),
    "a type for each channel": fcs(
        EVENTS,
        {"$P1DATATYPE": "I", "$P3DATATYPE": "D", "$P3B": 64},
        data=pack(EVENTS, [4, "f", "d"]),
        version="3.2",
    ),
    "swapped words": fcs(
        EVENTS,
        {"$BYTEORD": "3,4,1,2"},
        data=np.frombuffer(DATA, "u2").reshape(-1, 2)[:, ::-1].tobytes(),
    ),
    "ASCII": fcs(EVENTS, {"$DATATYPE": "A"} | WIDTHS, data=b"%6d" * 60 % tuple(EVENTS.flat)),
    "separated ASCII": fcs(
        EVENTS,
        {"$DATATYPE": "A"} | dict.fromkeys(WIDTHS, "*"),
        data=b"%d,%d %d\r\n" * 20 % tuple(EVENTS.flat),
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_files_as_instruments_write_them(path, form, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_CELLS", 21)
    pd.testing.assert_frame_equal(read_fcs(path(SAME[form])), pd.DataFrame(EVENTS, columns=NAMES))


@pytest.mark.parametrize(
    ("segment", "expected"),
    [
        ("/$P1S//$P1G/2/", {"$P1G": "2"}),
        ("/A//B//C/1/D//", {"C": "1"}),
        ("/$P1S/GFP//FITC/$P1F/525////50/", {"$P1S": "GFP/FITC", "$P1F": "525//50"}),
        ("/$P1S/NK1/1/$P1G/2/", {"$P1S": "NK1/1", "$P1G": "2"}),
        ("\\$FIL\\C:\\\\$P1G\\2\\  ", {"$FIL": "C:\\", "$P1G": "2"}),
        ("/$FIL///home/$TOT/3", {"$FIL": "/home", "$TOT": "3"}),
        ("|$SRC|$ALE|$P1S|µ|", {"$SRC": "$ALE", "$P1S": "µ"}),
    ],
)
def test_empty_values_and_delimiters_within_values(segment, expected):
    assert keywords.parse(segment.encode()) == expected
    assert keywords.parse(keywords.encode(expected)) == expected


def test_gains_log_amplification_and_time_are_undone(path):
    text = {"$P1S": "", "$P1G": 4, "$P2E": "4,0", "$P2R": 65536, "$P3N": "Time", "$P3G": 0.01}
    frame = read_fcs(path(integers([2, 2, 2], **text, **{"$TIMESTEP": 0.5})))
    expected = np.c_[EVENTS[:, 0] / 4, 1e4 ** (EVENTS[:, 1] / 65536), EVENTS[:, 2] / 2]
    np.testing.assert_allclose(frame, expected)


def test_the_mask_keeps_every_bit_of_the_range(path):
    events = np.array([[1023, 512, 999], [1024, 1536, 2047]])
    text = {"$DATATYPE": "I", "$P1R": 1024, "$P2R": 1000, "$P3R": 1025}
    masked = read_fcs(path(fcs(events, text, data=pack(events, [4, 4, 4]))))
    np.testing.assert_array_equal(masked, [[1023, 512, 999], [0, 512, 2047]])


def test_log_amplification_has_its_offset_and_no_gain(path):
    text = {"$P1E": "4,0.1", "$P1R": 65536, "$P2E": "2,10", "$P2R": 65536, "$P2G": 8}
    expected = [0.1, 10] * np.array([1e4, 100]) ** (EVENTS[:, :2] / 65536)
    np.testing.assert_allclose(read_fcs(path(integers([2, 2, 2], **text))).iloc[:, :2], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ({"$TIMESTEP": "0.01 s"}, r"column 'Time': .*\$TIMESTEP is '0.01 s'"),
        ({"$P3E": "none"}, r"column 'Time': .*\$P3E"),
        ({"SPILL": "2,FSC-A,FL1-A,1,0,0"}, "damaged, so nothing is compensated; compensate="),
        ({"SPILL": "2,FSC-A,FL1-A,1,1,1,1"}, "singular"),
        ({"SPILL": "2,FSC-A,FL1-A,0,0,0,0"}, "singular"),
        ({"SPILL": "2,FL1-A,FL9-A,1,0.5,0,1"}, "'FL9-A', which the file lacks"),
        ({"$COMP": "2,1,0.5,0,1"}, "names no channels"),
    ],
)
def test_a_fault_in_what_is_not_fitted_is_a_warning(path, text, message):
    with pytest.warns(DataWarning, match=message):
        frame = read_fcs(path(fcs(EVENTS, text, ["FSC-A", "FL1-A", "Time"])))
    np.testing.assert_array_equal(frame, EVENTS)


def test_channels_of_an_earlier_analysis_are_no_measurements(path):
    added = ["UMAP1", "umap_2", "tSNE X", "opt-SNE_1_run2", "FlowSOM", "Phenograph_k30"]
    frame = read_fcs(path(fcs(np.ones((3, 8)), names=["FL1-A", "Umapin", *added])))
    assert frame.attrs["measurements"] == ["FL1-A", "Umapin"]


def test_several_data_sets(path):
    first = fcs(EVENTS, {"$NEXTDATA": LAST + 1})
    file = path(first + fcs(EVENTS + 1, {"$NEXTDATA": LAST + 1}) + fcs(EVENTS + 2))
    with pytest.warns(DataWarning, match="first of 3 data sets; data_set="):
        np.testing.assert_array_equal(read_fcs(file), EVENTS)
    np.testing.assert_array_equal(read_fcs(file, data_set=3), EVENTS + 2)
    with pytest.raises(ValueError, match="has 3 data set"):
        read_fcs(file, data_set=4)


def test_offsets_that_could_both_be_right_need_a_choice(path):
    file = path(fcs(EVENTS, header=(START + 12, LAST + 12)) + DATA[:12])
    with pytest.raises(ValueError, match=r"byte 2012 .* byte 2000.* data_offsets="):
        read_fcs(file)
    np.testing.assert_array_equal(read_fcs(file, data_offsets="text"), EVENTS)
    np.testing.assert_array_equal(read_fcs(file, data_offsets="header"), np.roll(EVENTS, -1, 0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (fcs(EVENTS)[:-5], "last 5 bytes of its events are missing"),
        (fcs(EVENTS)[:100], "cut short, within its keywords"),
        (b"FCS3.1    " + bytes(99), "does not say where its keywords are"),
        (fcs(EVENTS, {"$TOT": 21}), "need 252 bytes, and are given 240"),
        (fcs(EVENTS, {"$TOT": 0}), "no events"),
        (fcs(EVENTS, {"$TOT": "many"}), r"\$TOT is 'many'"),
        (fcs(EVENTS, {"$PAR": 10**9}), "describes fewer channels"),
        (fcs(EVENTS, {"$BYTEORD": None}), r"\$BYTEORD is missing"),
        (fcs(EVENTS, {"$MODE": "U"}), "histograms"),
        (fcs(EVENTS, {"$P2E": "log"}), r"\$P2E is 'log'"),
        (fcs(EVENTS, {"$DATATYPE": "I", "$P2B": 10}), "channel 2 has 10 bits"),
        ("a,b\n1,2\n", "not an FCS file"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(path, content, message):
    with pytest.raises(ValueError, match=message):
        read_fcs(path(content))


@pytest.mark.parametrize(
    "text",
    [
        SPILLOVER,
        {"SPILL": "2,FL2-A,FL1-A,1,0.1,0.4,1"},
        {"$COMP": SPILLOVER["$SPILLOVER"]},
        {"$SPILLOVER": "2,2,3,100,40,10,100"},
    ],
)
def test_the_files_own_matrix_is_applied(path, text):
    file = path(fcs(spilled(STAINED), MARKERS | text))
    frame = read_fcs(file)
    assert list(frame) == ["FSC-A", "CD3", "CD4"]
    np.testing.assert_allclose(frame, STAINED, atol=0.01)
    np.testing.assert_allclose(read_fcs(file, False), spilled(STAINED), atol=0.01)
    assert read_table(file).equals(frame)


@pytest.mark.parametrize(
    "matrix",
    [
        "FL1-A,FL2-A\n1,0.4\n0.1,1\n",
        ",CD3,CD4\nCD4,0.1,1\nCD3,1,0.4\n",
        '"";"FL1-A :: CD3";"FL2-A :: CD4"\n"1";100;40,0\n"2";10,0;100\n',
        pd.DataFrame(SPILL, columns=NAMES[1:]),
    ],
)
def test_a_given_matrix_replaces_it(path, tmp_path, matrix):
    if isinstance(matrix, str):
        (tmp_path / "matrix.csv").write_text(matrix)
        matrix = tmp_path / "matrix.csv"
    file = path(fcs(spilled(STAINED), MARKERS | {"SPILL": "2,FL1-A,FL2-A,1,0.9,0,1"}))
    np.testing.assert_allclose(read_fcs(file, matrix), STAINED, atol=0.01)
    with pytest.raises(ValueError, match="may be its inverse"):
        read_fcs(file, pd.DataFrame(np.linalg.inv(SPILL), columns=NAMES[1:]))


@pytest.mark.parametrize(
    ("names", "matrix"),
    [
        (NAMES, "2,FL1-A,FL2-A"),
        (["FSC-A", "Comp-FL1-A", "Comp-FL2-A"], SPILLOVER["$SPILLOVER"]),
        (["FSC-A", "FJComp-FL1-A", "FJComp-FL2-A"], SPILLOVER["$SPILLOVER"]),
        (["FSC-A", "<FL1-A>", "<FL2-A>"], "2,2,3,1,0.4,0.1,1"),
        (["FSC-A", "Comp-A", "Comp-B"], "2,Comp-A,Comp-B,1,0.4,0.1,1"),
    ],
)
def test_what_is_compensated_already_stays_so(path, names, matrix):
    with pytest.warns(DataWarning, match="compensated"):
        np.testing.assert_array_equal(read_fcs(path(fcs(EVENTS, {"SPILL": matrix}, names))), EVENTS)


def logicle(x, T, W, M):
    """The root of the biexponential function of Moore and Parks (2012), for A = 0."""
    w, b = W / M, M * np.log(10)
    d = brentq(lambda d: 2 * np.log(d / b) + w * (b + d), 1e-9, b)

    def biexponential(y):
        return np.exp(b * y) - np.exp((b + d) * 2 * w - d * y)

    def positive(y):
        return T * (biexponential(y) - biexponential(w)) / (biexponential(1) - biexponential(w))

    return w + np.sign(x) * (brentq(lambda y: positive(y) - abs(x), w, 2) - w)


def test_transforms_leave_scatter_linear(path):
    file, (scatter, cd3, cd4) = path(fcs(STAINED, MARKERS | {"$P3R": 10**6})), STAINED.T
    for transform, expected in [
        ("arcsinh", [scatter, np.arcsinh(cd3 / 150), np.arcsinh(cd4 / 150)]),
        ({"cd3": 500, "FSC-A": "arcsinh:9"}, [np.arcsinh(scatter / 9), np.arcsinh(cd3 / 500), cd4]),
        (["FL1-A=linear", 70], [scatter, cd3, np.arcsinh(cd4 / 70)]),
    ]:
        np.testing.assert_allclose(read_fcs(file, transform=transform).T, expected)
    frame = read_fcs(file, transform=["logicle", "CD3=logicle:w=1:m=5"])[::20]
    np.testing.assert_allclose(frame["CD3"], [logicle(x, 262144, 1, 5) for x in cd3[::20]])
    np.testing.assert_allclose(frame["CD4"], [logicle(x, 10**6, 0.5, 4.5) for x in cd4[::20]])
    for wrong in ("biexp", "arcsinh:0", "logicle:w=3", "logicle:x=1", ["logicle", "arcsinh"]):
        with pytest.raises(ValueError, match="transform"):
            read_fcs(file, transform=wrong)


@pytest.mark.filterwarnings("error")
def test_a_cofactor_that_does_not_suit_gets_a_warning(path):
    file = path(fcs(STAINED, MARKERS))
    read_fcs(file, transform=150)
    with pytest.warns(DataWarning, match="arcsinh:50000 flattens CD4:"):
        read_fcs(file, transform=[150, "CD4=50000"])
    with pytest.warns(DataWarning, match="splits the values around zero of CD3, CD4"):
        read_fcs(file, transform=0.1)


def test_what_is_no_measurement_and_what_is_saturated(path):
    names = ["Time", "Event_length", "Nd145Di", "Er170Di", "Center", "Width", "HDR-T"]
    frame = read_fcs(path(fcs(np.full((3, 7), 50), {"$P3S": "145Nd_CD4"}, names)), True, "arcsinh")
    assert frame.attrs["measurements"] == ["145Nd_CD4", "Er170Di"]
    np.testing.assert_allclose(frame.iloc[0], [50, 50, *[np.arcsinh(10)] * 2, 50, 50, 50])

    events = EVENTS.copy()
    events[[2, 5], 1], events[7, 2] = 262143, 300_000  # a float beyond the range was not clipped
    twice = {"$P2S": "CD3", "$P3S": "CD3"}
    frame = read_fcs(path(fcs(events, twice, ["Width", *NAMES[1:]])), drop_saturated=True)
    assert frame.attrs["measurements"] == ["Width", "CD3 (FL1-A)", "CD3 (FL2-A)"]
    assert frame.attrs["saturated"] == {"CD3 (FL1-A)": 2}
    assert set(range(20)) - set(frame.index) == {2, 5}
