"""Columns at the edge of what their types are made for."""

import attrs
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ghfamily import GHMixture
from ghfamily.columns import ColumnModel, Count, positive
from ghfamily.exceptions import DataWarning


@attrs.frozen
class Beta(ColumnModel):
    a: float = positive(1.0)
    b: float = positive(1.0)

    def logpdf(self, x):
        return stats.beta.logpdf(x, self.a, self.b)

    def rvs(self, size, rng):
        return rng.beta(self.a, self.b, size)


pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def fitted_count(x):
    return GHMixture(column_types="count").fit(x[:, None]).column_models_[0][0]


@pytest.mark.parametrize("scale", [1e3, 1e8, 1e12, 1e14])
def test_huge_counts_have_the_likelihood_of_a_gamma(scale):
    x = np.round(np.random.default_rng(0).gamma(3, scale / 3, 300))
    count = fitted_count(x)
    assert count.mean == pytest.approx(x.mean(), rel=0.01)
    assert count.mean / count.dispersion == pytest.approx(stats.gamma.fit(x, floc=0)[0], rel=0.02)


@pytest.mark.parametrize("mean", [1e6, 1e9])
def test_huge_poisson_counts_are_not_overdispersed(mean):
    x = np.random.default_rng(0).poisson(mean, 300)
    assert fitted_count(x).dispersion == pytest.approx(max(x.var() / x.mean(), 1), abs=0.15)


def test_the_probability_of_a_huge_count():
    x, mean, excess = 3 * 10**14, mpmath.mpf(10**14), mpmath.mpf(4 * 10**13)
    with mpmath.workdps(50):
        size = mean / excess
        exact = mpmath.binomial(x + size - 1, x) * (excess / (1 + excess)) ** x
        exact = mpmath.log(exact / (1 + excess) ** size)
    ours = Count(float(mean), float(1 + excess)).logpdf(np.array([0.0, x]))[1]
    assert ours == pytest.approx(float(exact), abs=1e-9)


def test_a_value_that_only_the_first_parameters_allow_is_refused():
    x = np.random.default_rng(0).beta(8, 2, (50, 1))
    x[7] = 1
    with pytest.raises(ValueError, match="in row 7 of X, column 0 has the value 1"):
        GHMixture(column_types=Beta()).fit(x)


@pytest.mark.parametrize(("names", "key"), [([1, 2], 1), ([2019, 2020], 2020)])
def test_a_number_that_names_another_column_is_refused(names, key):
    X = pd.DataFrame(np.random.default_rng(0).poisson(5, (50, 2)), columns=names)
    with pytest.raises(ValueError, match=f"another column called {key}"):
        GHMixture(column_types={key: "count"}).fit(X)


def test_codes_with_one_value_are_merged_with_a_warning():
    X = pd.DataFrame({"code": pd.Categorical(["1.1", "1.10", "1.2"] * 20)})
    with pytest.warns(DataWarning, match=r"'1\.1' and '1\.10' have the same value"):
        assert len(GHMixture().fit(X).column_models_["code"][0].levels) == 2


def test_a_series_of_text_is_told_to_be_a_frame():
    with pytest.raises(ValueError, match=r"select frame\[\[name\]\]"):
        GHMixture(column_types="categorical").fit(pd.Series(["a", "b"] * 9))


def test_classes_of_one_column_are_not_identified():
    with pytest.warns(DataWarning, match="3 parameters, and the rows can take only 2 forms"):
        GHMixture(2).fit(pd.DataFrame({"plan": ["a", "b", "b"] * 20}))
