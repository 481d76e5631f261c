#!/bin/sh
# Run from a copy of this folder. It writes its results beside the data.
set -e

emendo fit census.toml persons.csv
emendo impute census persons.csv --replace-flagged --audit changes.csv -o persons-edited.csv
