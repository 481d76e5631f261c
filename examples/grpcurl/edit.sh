#!/bin/sh
# Check one record over gRPC. The server describes itself, so no protos are needed.
# 0 is an answer, null is a missing answer, and "commercial" is absent: it has not been asked yet.
# For a server with TLS, replace -plaintext with -cacert FILE.
grpcurl -plaintext -emit-defaults -max-time 10 \
  -H "authorization: Bearer $EMENDO_TOKEN" \
  -d @ "${EMENDO_SERVER:-localhost:50051}" emendo.v1.EditingService/EditRecord <<'JSON'
{
  "model": "utilities",
  "record": {
    "id": "A17", "register": 4800, "state": "AK",
    "residential": 2100000, "industrial": 0, "other": null
  }
}
JSON
