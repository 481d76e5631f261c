"""Print the table of speeds: `python -m benchmarks` for every row, or name some modules."""

import sys
import traceback
from importlib import import_module

SPEED = (
    *("serving", "robust_tree", "irls", "raking", "estimates", "classification_tree", "localise"),
    *("imputation", "imputation_capture", "imputation_scaling"),
    *("tree_command", "many_items"),
    *("scaling", "wide_survey", "large_file", "review_speed", "start_up"),
)


def main(names: list[str]) -> int:
    if unknown := sorted(set(names) - set(SPEED)):
        sys.exit(f"There is no benchmark {unknown[0]}. Choose from {', '.join(SPEED)}.")
    print("| Work | Against | Goal | Measured | Met |\n|---|---|---|---|---|")
    short = 0
    for name in names or SPEED:
        try:
            for row in import_module(f"benchmarks.{name}").rows():
                print(row, flush=True)
                short += not row.holds
        except Exception:  # The other modules take too long to lose.
            traceback.print_exc()
            short += 1
    return int(short > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
