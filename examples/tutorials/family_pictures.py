"""Draw family-shapes.png and family-nesting.png, the pictures of docs/families.md."""

import matplotlib.pyplot as plt
import numpy as np

from ghfamily import NormalVarianceMean
from ghfamily.mixing import GIG, Contaminated, Exponential, Gamma, InverseGamma, Pareto, PointMass

# A law for each family, and the skewness to draw it with.
SHAPES = {
    "gaussian": (PointMass(), 0),
    "laplace": (Exponential(), 0),
    "t": (InverseGamma(df=4), 0),
    "contaminated": (Contaminated(fraction=0.1, inflation=6), 0.5),
    "sal": (Exponential(), 0.5),
    "vg": (Gamma(shape=2), 0.5),
    "skew-t": (InverseGamma(df=4), 0.5),
    "slash": (Pareto(shape=2), 0.5),
    "hyperbolic": (GIG.hyperbolic(1, omega=2), 0.5),
    "nig": (GIG.nig(omega=1), 0.5),
    "gh": (GIG(lam=-1, chi=0.5, psi=0.5), 0.5),
}
PLACES = {
    "gh": (1.5, 3),
    "hyperbolic": (-0.2, 2),
    "vg": (0.9, 2),
    "nig": (2.0, 2),
    "skew-t": (3.1, 2),
    "sal": (0.3, 1),
    "t": (3.1, 1),
    "contaminated": (4.3, 1),
    "slash": (4.3, 2),
    "laplace": (0.3, 0),
    "gaussian": (2.0, 0),
}
# From a family to one that it contains: how to get there, and whether that is only a limit.
ARROWS = {
    ("gh", "hyperbolic"): ("λ = (p + 1)/2", False),
    ("gh", "vg"): ("χ → 0", True),
    ("gh", "nig"): ("λ = -½", False),
    ("gh", "skew-t"): ("ψ → 0", True),
    ("vg", "sal"): ("γ = 1", False),
    ("sal", "laplace"): ("α = 0", False),
    ("skew-t", "t"): ("α = 0", False),
    ("vg", "gaussian"): ("γ → ∞", True),
    ("nig", "gaussian"): ("ω → ∞", True),
    ("t", "gaussian"): ("ν → ∞", True),
    ("contaminated", "gaussian"): ("fraction → 0", True),
}
INK = "#332288"


def draw_shapes():
    figure, axes = plt.subplots(3, 4, figsize=(8, 5.2), sharey=True, layout="constrained")
    x = np.linspace(-7, 9, 321)
    gaussian = NormalVarianceMean([0], [[1]], [0], PointMass()).pdf(x[:, None])
    for ax, (family, (law, skewness)) in zip(axes.flat, SHAPES.items(), strict=False):
        component = NormalVarianceMean([0], [[1]], [skewness], law)
        ax.plot(x, gaussian, color="0.75")
        ax.plot(x, component.pdf(x[:, None]), color=INK)
        ax.set(title=family, yscale="log", ylim=(1e-4, 1.5), xticks=[-5, 0, 5])
    axes[-1, -1].remove()
    axes[1, 0].set_ylabel("density")
    figure.savefig("family-shapes.png", dpi=90)


def draw_nesting():
    figure, ax = plt.subplots(figsize=(8, 4.4), layout="constrained")
    ax.set(xlim=(-0.7, 4.9), ylim=(-0.25, 3.25))
    ax.set_axis_off()
    box = {"boxstyle": "round,pad=0.4", "facecolor": "#EEEDF7", "edgecolor": INK}
    centred = {"ha": "center", "va": "center"}
    boxes = {
        family: ax.text(*place, family, size=12, bbox=box, **centred).get_bbox_patch()
        for family, place in PLACES.items()
    }
    for (large, small), (condition, is_limit) in ARROWS.items():
        start, end = np.array(PLACES[large]), np.array(PLACES[small])
        arrow = {"arrowstyle": "-|>", "color": "0.3", "linestyle": "--" if is_limit else "-"}
        arrow |= {"patchA": boxes[large], "patchB": boxes[small]}
        ax.annotate("", end, start, arrowprops=arrow)
        ax.text(*(start + end) / 2, condition, backgroundcolor="white", **centred)
    figure.savefig("family-nesting.png", dpi=100)


draw_shapes()
draw_nesting()
