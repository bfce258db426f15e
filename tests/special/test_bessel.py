import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ghfamily.special import bessel_k_terms, log_bessel_k
from tests.helpers import DATA, assert_close

TABLE = np.loadtxt(DATA / "bessel_k.csv", delimiter=",", skiprows=1)


def test_reference_table():
    order, x = TABLE[:, :2].T
    assert_close(log_bessel_k(order, x), TABLE[:, 2], 1e-11)
    assert_close(np.transpose(bessel_k_terms(order, x)), TABLE[:, 3:], 1e-11)


def test_reference_table_one_point_at_a_time():
    assert_close([bessel_k_terms(*row[:2]) for row in TABLE], TABLE[:, 3:], 1e-11)


@given(st.floats(-60, 60), st.floats(-300, 2.5))
def test_against_mpmath(order, log10_x):
    x, order = 10**log10_x, round(order, 6)
    with mpmath.workdps(30):
        here, up, down = (mpmath.log(mpmath.besselk(mpmath.mpf(order) + k, x)) for k in (0, 1, -1))
        expected = [float(v) for v in (here + x, up - here, down - here)]
    assert_close(bessel_k_terms(order, x)[:3], expected, 1e-11)


def test_broadcasting_and_the_ends_of_the_range():
    assert log_bessel_k([[0.5], [1.5]], [1, 2, 3]).shape == (2, 3)
    assert log_bessel_k(1, [0, np.inf]).tolist() == [np.inf, -np.inf]
    assert log_bessel_k(0, 5e-324) == pytest.approx(float(mpmath.log(mpmath.besselk(0, 5e-324))))


@pytest.mark.parametrize(
    ("order", "x", "name"), [(1, -1, "x"), (1, np.nan, "x"), (np.inf, 1, "order")]
)
def test_invalid_arguments(order, x, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        log_bessel_k(order, x)
