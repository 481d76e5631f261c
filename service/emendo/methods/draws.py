"""Random draws that are a hash of what they are for, so order and batching cannot change them."""

import hashlib

import numpy as np

from emendo.methods.arrays import Floats, Keys
from emendo.methods.compiled import kernel


def salt(*parts: object) -> int:
    """Hash the purpose of a draw (seed, step, field, imputation number) into 63 bits."""
    digest = hashlib.blake2b("\x1f".join(map(str, parts)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@kernel
def mix(key: np.uint64) -> np.uint64:
    """Scramble 64 bits with the output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    key = np.uint64(key) + np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@kernel
def uniform(key: np.uint64, purpose: int) -> float:
    """Return a record's draw, strictly between 0 and 1. Add 1, 2... to `purpose` for more."""
    bits = mix(np.uint64(key) ^ mix(np.uint64(purpose))) >> np.uint64(12)
    return (float(bits) + 0.5) / 4503599627370496.0


@kernel
def uniforms(keys: Keys, purpose: int) -> Floats:
    """Return `uniform` for each record."""
    draws = np.empty(len(keys))
    for i in range(len(keys)):
        draws[i] = uniform(keys[i], purpose)
    return draws
