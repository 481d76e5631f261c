"""The gRPC and HTTP doors, with their tokens, limits and metrics."""
