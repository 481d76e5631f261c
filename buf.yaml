version: v2
modules:
  - path: protos
lint:
  use: [STANDARD, COMMENTS]
  # A streaming twin takes the same messages as its unary RPC, so that callers learn one shape.
  except: [RPC_REQUEST_RESPONSE_UNIQUE, RPC_REQUEST_STANDARD_NAME, RPC_RESPONSE_STANDARD_NAME]
breaking:
  use: [FILE]
