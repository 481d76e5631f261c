"""Write Banff's verdicts on edits.txt: T, F or N for each record, by edit.

Run it in this folder, with the package banff. The committed results are those of banff 3.1.3.
"""

from pathlib import Path

import banff
import pandas as pd

records = pd.read_csv("records.csv")[["a", "b", "total"]].drop_duplicates()[:40]
near = [{"a": 1 + off, "b": 1.0, "total": 2.0} for off in (5e-8, -5e-8, 2e-7, -2e-7)]
records = pd.concat([records, pd.DataFrame(near)], ignore_index=True)
for k, edit in enumerate(Path("edits.txt").read_text().splitlines(), 1):
    verdicts = []
    for row in range(len(records)):
        result = banff.editstat(
            indata=records[["a", "b", "total"]][row : row + 1],
            edits=edit,
            accept_negative=True,
            capture=True,
        )
        _, passed, missed, _ = result.outedit_status.to_pandas().iloc[0]
        verdicts.append("T" if passed else "N" if missed else "F")
    records[f"edit {k}"] = verdicts
records.to_csv("banff.csv", index=False)
