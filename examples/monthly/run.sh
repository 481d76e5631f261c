#!/bin/sh
# Run from a copy of this folder. It writes its results beside the data.
set -e

# January has no past.
emendo fit survey.toml january.csv
emendo impute monthly january.csv --replace-flagged -o january-edited.csv

# February's first estimate, with a quarter of the returns still out.
emendo fit survey.toml february.csv --previous january-edited.csv
emendo impute monthly february.csv --previous january-edited.csv --replace-flagged -o february-first.csv

# A clerk gets the list of records to check, and phones a few firms.
emendo detect monthly february.csv --previous january-edited.csv --review february-review.csv -o february-flags.csv
emendo decide monthly february-clerk.csv --decisions february-decisions.csv

# Late returns arrive. Earlier imputations are made afresh, and the decisions stand.
emendo update monthly february-first.csv february-late.csv -o february-second.csv
emendo fit survey.toml february-second.csv --previous january-edited.csv --decisions february-decisions.csv
emendo impute monthly february-second.csv --previous january-edited.csv --decisions february-decisions.csv \
    --replace-flagged --audit february-audit.csv -o february-edited.csv

# March, with its weights.
emendo fit survey.toml march.csv --previous february-edited.csv
emendo impute monthly march.csv --previous february-edited.csv --replace-flagged -o march-edited.csv
emendo calibrate weights.toml march-edited.csv --previous february-edited.csv -o march-weights.csv
