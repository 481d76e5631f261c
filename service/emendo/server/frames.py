"""What the server and its job processes say to each other, over a pair of private pipes."""

import struct
from enum import IntEnum
from typing import NamedTuple

from emendo.server.access import Grant
from emendo.store.losses import Key

HEADER = struct.Struct("<BQ")


class Frame(IntEnum):
    # To the job process: its settings once, then START, any REQUEST, and END for each job.
    SETTINGS = 0
    START = 1
    REQUEST = 2
    END = 3
    COMMIT = 4  # Sent to ask whether the caller is still there, and sent back if it is.
    # From it, until DONE or FAILED.
    NAMED = 5
    REPLY = 6
    CHANGED = 7
    DONE = 8
    FAILED = 9
    SPOOLED = 10  # The bytes that the process now has in its temporary files.


class JobStart(NamedTuple):
    rpc: str
    as_json: bool
    grant: Grant
    who: dict[str, str]
    expectations: dict[Key, bytes]  # what the server expects the store to hold
    read_limits: tuple[float, float]  # the arguments of `reads_within`
