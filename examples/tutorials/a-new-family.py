"""Write a family, check it and compare it. See docs/tutorials/a-new-family.md.

The prices are Google's from 2004 to 2008, as Matplotlib ships them in its sample data.
"""

import attrs
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

from ghfamily import compare, plot, register_family
from ghfamily.mixing import MixingDistribution, positive
from ghfamily.testing import check_mixing_distribution


@attrs.frozen
class LogNormal(MixingDistribution):
    """Log-normal mixing with median 1."""

    sigma: float = positive(default=0.5)

    def logpdf(self, y):
        return -0.5 * (np.log(y) / self.sigma) ** 2 - np.log(y * self.sigma * np.sqrt(2 * np.pi))


check_mixing_distribution(LogNormal())
register_family("lognormal", LogNormal)

close = cbook.get_sample_data("goog.npz")["price_data"]["close"]
returns = 100 * np.diff(np.log(close))[:, None]
result = compare(returns, ["lognormal", "vg", "skew-t", "gaussian"], n_components=1, screen=False)
print(result)
models = {row.family: row.model for row in result.rows}
print(len(returns), "days;", models["lognormal"].components_[0].mixing)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), sharex=True, sharey=True, layout="constrained")
for ax, family in zip(axes, ["gaussian", "lognormal"], strict=True):
    plot.qq(models[family], returns, ax=ax)
    ax.set(title=family, xlabel="model quantile (%)", ylabel="observed return (%)")
    ax.label_outer()
figure.savefig("a-new-family-quantiles.png", dpi=100)
