"""The plausible range of a percentage holds only percentages."""

import numpy as np
import pandas as pd
import pytest

from tests.interviews import edit
from tests.support import fit, spec_for


def high(name, largest, method="automatic"):
    parts = np.random.default_rng(0).beta(0.6, 3, 400)
    frame = pd.DataFrame({name: (largest * parts / parts.max()).round(3)})
    model = fit(spec_for(frame, {"targets": [name], method: {}}), frame)
    return edit(model, {name: frame[name].median()})["fields"][name]["high"]


@pytest.mark.parametrize("method", ["automatic", "joint"])
@pytest.mark.parametrize(("name", "end"), [("export_pct", 100), ("web share", 1), ("hours", 24)])
def test_the_range_of_what_is_named_as_a_part_stops_at_the_whole(name, end, method):
    assert high(name, 0.9 * end, method) == end < high("exports", 0.9 * end, method)


@pytest.mark.parametrize(("name", "largest"), [("growth_pct", 130), ("hours", 60)])
def test_answers_beyond_the_whole_overrule_the_name(name, largest):
    assert high(name, largest) == high("exports", largest)
