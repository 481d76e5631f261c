"""Use exported ranges as a tablet would."""

import numpy as np
import pandas as pd


def rowcodes(frame, key, table="ranges"):
    """Add up the lines of the key that each record matches."""
    key = pd.read_csv(key, dtype={"code": str}).fillna({"from": -np.inf, "below": np.inf})
    rows = np.zeros(len(frame), int)
    for line in key[key.table == table].to_dict("records"):
        values = frame[line["variable"]]
        if pd.isna(line["code"]):
            rows[values.between(line["from"], line["below"], "left")] += line["adds"]
        else:
            rows[values == line["code"]] += line["adds"]
    return rows


def looked_up(frame, table, key, name="ranges"):
    """Return each record's row of a table."""
    rows = pd.read_csv(table, sep="\t", index_col="rowcode").loc[rowcodes(frame, key, name)]
    return rows.set_index(frame.index)
