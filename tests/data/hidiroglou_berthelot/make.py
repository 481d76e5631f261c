"""Simulate a sample and record Banff 3.1's grades. Run in this folder, with Banff installed."""

import banff
import numpy as np
import pandas as pd

random = np.random.default_rng(1)
x = random.lognormal(6, 1.5, 200).round() + 1
y = (2 * x * np.exp(0.2 * random.standard_t(2, 200).clip(-20, 20))).round() + 1
sample = pd.DataFrame({"id": [f"u{i:03}" for i in range(200)], "x": x, "y": y})
sample["level"] = (1000 + 5 * random.standard_t(1, 200)).round(1)
past = sample[["id", "x"]].rename(columns={"x": "y"})
runs = {
    "ratio": {"method": "RATIO", "var": "y", "with_var": "x", "exponent": 0},
    "sized": {"method": "RATIO", "var": "y", "with_var": "x", "exponent": 0.5},
    "high": {"method": "RATIO", "var": "y", "with_var": "x", "exponent": 1, "side": "RIGHT"},
    "change": {"method": "HISTORIC", "var": "y", "indata_hist": past, "exponent": 0.3},
    "value": {"method": "CURRENT", "var": "y"},
    "narrow": {"method": "CURRENT", "var": "level", "mdm": 0.008, "accept_negative": True},
}
grades, fences = sample.copy(), []
for name, options in runs.items():
    run = banff.outlier(indata=sample, unit_id="id", mii=8, mei=4, outlier_stats=True, **options)
    grades[name] = sample["id"].map(run.outstatus.to_pandas().set_index("id")["STATUS"])
    bounds = ["IMP_BND_L", "EXCL_BND_L", "EXCL_BND_R", "IMP_BND_R"]
    fences.append(run.outsummary.to_pandas().reindex(columns=bounds).assign(run=name))
grades.to_csv("grades.csv", index=False)
pd.concat(fences).to_csv("fences.csv", index=False)
