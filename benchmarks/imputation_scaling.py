"""Do a joint step's time and memory grow in proportion to its items, and to its records?"""

import time
import tracemalloc
from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.imputation_tables import questionnaire
from tests.support import fit, impute, spec_for

SIZES = {"items": ((1000, 100), (1000, 1000)), "records": ((2000, 20), (20_000, 20))}
LIMIT = 15


def cost(records: int, items: int) -> tuple[float, float]:
    """Fit and impute. Return the processor seconds, and the most megabytes allocated at once."""
    frame = questionnaire(records, items)
    spec = spec_for(frame, {"targets": list(frame.columns.drop("id"))})
    tracemalloc.start()
    start = time.process_time()
    impute(fit(spec, frame), frame)
    taken, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 1e6


def rows() -> Iterator[Row]:
    cost(200, 10)  # loads the compiled code
    for what, (small, large) in SIZES.items():
        figures = zip(("processor seconds", "MB"), cost(*small), cost(*large), strict=True)
        for unit, first, second in figures:
            yield Row(
                f"Joint step, fit and impute 10 times the {what}",
                "{:,} records of {} items".format(*small),
                f"{LIMIT}x at most",
                f"{second / first:.1f}x ({first:.1f} and {second:.1f} {unit})",
                second <= LIMIT * first,
            )
