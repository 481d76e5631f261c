#!/bin/sh
# Check one record over HTTP.
# 0 is an answer, null is a missing answer, and "commercial" is absent: it has not been asked yet.
curl --silent --show-error --fail-with-body --max-time 10 \
  --header "Authorization: Bearer $EMENDO_TOKEN" \
  --header "Content-Type: application/json" \
  --data @- "${EMENDO_URL:-http://localhost:8080}/emendo.v1.EditingService/EditRecord" <<'JSON'
{
  "model": "utilities",
  "record": {
    "id": "A17", "register": 4800, "state": "AK",
    "residential": 2100000, "industrial": 0, "other": null
  }
}
JSON
