"""From FCS files to named populations. See docs/tutorials/cytometry-study.md.

The files are simulated, so that the true population of every event is known.
"""

import flowio
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ghfamily import GHClustering, plot
from ghfamily.io import read_fcs

MARKERS = ["CD3", "CD4", "CD8", "CD19"]
STAINED = {
    "CD4 T cells": [1, 1, 0, 0],
    "CD8 T cells": [1, 0, 1, 0],
    "B cells": [0, 0, 0, 1],
    "other": [0, 0, 0, 0],
}
SHARES = {"control": [0.45, 0.2, 0.2, 0.15], "treated": [0.3, 0.4, 0.15, 0.15]}


def simulate(sample, rng, n_events=1500):
    """Write a sample's FCS file, and return the population of each event."""
    population = rng.choice(len(STAINED), n_events, p=SHARES[sample])
    stained = np.array(list(STAINED.values()))[population]
    light = stained * rng.lognormal(8.5, 0.6, stained.shape) + rng.normal(50, 80, stained.shape)
    spillover = np.eye(4) + 0.15 * np.eye(4, k=1)  # each dye leaks into the next detector
    detectors = ["FITC-A", "PE-A", "PerCP-A", "APC-A"]
    keywords = {"spillover": ",".join(["4", *detectors, *map(str, spillover.flat)])}
    with open(f"{sample}.fcs", "wb") as file:
        flowio.create_fcs(file, (light @ spillover).ravel(), detectors, MARKERS, keywords)
    return np.array(list(STAINED))[population]


rng = np.random.default_rng(0)
truth = np.concatenate([simulate(sample, rng) for sample in SHARES])

samples = {name: read_fcs(f"{name}.fcs", transform="logicle") for name in ["control", "treated"]}
events = pd.concat(samples, names=["sample", "event"])
X = events[["CD3", "CD4", "CD8", "CD19"]]

clustering = GHClustering(n_clusters=4, random_state=0).fit(X)
events["cluster"] = clustering.labels_

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plot.clusters(clustering, X, ["CD3", "CD4"], ax=left)
plot.heatmap(clustering, X, ax=right)
figure.savefig("cytometry-study-clusters.png", dpi=90)

medians = X.groupby(events["cluster"]).median()
names = {
    medians["CD4"].idxmax(): "CD4 T cells",
    medians["CD8"].idxmax(): "CD8 T cells",
    medians["CD19"].idxmax(): "B cells",
}
events["population"] = events["cluster"].map(names).fillna("other")

percent = 100 * events.groupby("sample")["population"].value_counts(normalize=True).unstack(0)
print(percent.round(1))
percent.to_csv("populations.csv")

figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
percent.plot.bar(ax=ax, rot=0, xlabel="", ylabel="% of events", color=["#88CCEE", "#332288"])
figure.savefig("cytometry-study-shares.png", dpi=100)

correct = (events["population"] == truth).sum()
print(f"{correct} of {len(events)} events have the name of their true population")
