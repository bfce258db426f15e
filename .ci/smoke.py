"""A short tour of the installed wheel, from an empty folder."""

import os
import shlex
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
from sklearn.metrics import adjusted_rand_score

import ghfamily
from ghfamily import kernel
from ghfamily.cli import main
from ghfamily.selection import labelled_scorer

assert "site-packages" in ghfamily.__file__
assert kernel.routines or not os.environ.get("GHFAMILY_REQUIRE_KERNEL")
labels = np.arange(400) % 2
values = np.random.default_rng(0).gamma(4, size=(400, 2)) + 20 * labels[:, None]
frame = pd.DataFrame(values, columns=["a", "b"])

model = ghfamily.GHMixture(2, tol=1e-9, random_state=0).fit(pl.DataFrame(frame.to_dict("list")))
assert adjusted_rand_score(labels, model.predict(frame)) == 1
try:
    model.predict(pl.DataFrame(frame[["b", "a"]].to_dict("list")))
except ValueError as error:
    assert "same order" in str(error)
else:
    raise AssertionError("swapped columns passed")
median = model.distribution_.marginal("b").ppf(0.25)
assert abs(median - frame.b.quantile(0.25)) < 0.5

lazy = ghfamily.GHMixture(2, tol=1e-9, random_state=0).fit(dd.from_pandas(frame, npartitions=2))
assert abs(lazy.log_likelihood_ - model.log_likelihood_) < 0.01
partial = np.where(np.arange(400) < 50, labels, -1)
classifier = ghfamily.GHClassifier().fit(frame, partial)
assert (
    classifier.score(frame, partial) == labelled_scorer("roc_auc")(classifier, frame, partial) == 1
)

frame.to_parquet("in.parquet")
assert (
    main(shlex.split("compare in.parquet -g 1-2 -j 2 --save m.json -o out.xlsx --plot out.png"))
    == 0
)
assert main(shlex.split("predict m.json out.xlsx -o out.csv")) == 0
assert adjusted_rand_score(labels, pd.read_csv("out.csv")["cluster_new"]) == 1
assert Path("out.png").stat().st_size > 10_000
print("the wheel works with the lowest versions")
