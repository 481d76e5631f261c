"""The gRPC and HTTP transports, with their tokens, limits and metrics."""
