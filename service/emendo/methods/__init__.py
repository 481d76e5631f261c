"""Numerics on arrays: no protobuf, no pandas and no clock."""
