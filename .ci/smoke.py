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
assert np.allclose(ghfamily.io.read_table("out.csv")[["a", "b"]], values)

frame.round(2).to_csv("in.csv", sep=";", decimal=",", index=False)
assert (
    main(shlex.split("fit in.csv -g 2 --transform logicle:t=50 -o out.h5ad --heatmap h.png")) == 0
)
assert main(shlex.split("predict m.json out.h5ad -o again.h5ad --counts counts.csv")) == 0
assert adjusted_rand_score(labels, ghfamily.io.read_table("again.h5ad")["cluster"]) == 1

text = b"/$PAR/2/$DATATYPE/D/$BYTEORD/1,2,3,4/$P1N/a/$P2N/b/SPILL/2,a,b,1,0.5,0,1/"
header = b"FCS2.0    " + b"%8d" * 6 % (58, 57 + len(text), 200, 199 + values.nbytes, 0, 0)
spilled = (values @ [[1, 0.5], [0, 1]]).astype("<f8")
Path("in.fcs").write_bytes((header + text).ljust(200) + spilled.tobytes())
assert main(shlex.split("fit in.fcs -g 2 -o out.fcs --max-rows 300")) == 0
assert np.allclose(ghfamily.io.read_fcs("out.fcs")[["a", "b"]], values)
print("the wheel works with the lowest versions")
