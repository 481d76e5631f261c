"""How much memory a loaded model takes, which can be many times its stored size."""

import gc
import sys
import time
import types

import numpy as np
from google.protobuf.message import Message

# Python cannot see inside a parsed message. Those of models take 2 to 12 times their bytes.
_MESSAGE_EXPANSION = 6
_SHARED = (type, types.ModuleType, types.CodeType, types.BuiltinFunctionType)


def footprint(root: object) -> int:
    """Add up the bytes of all that an object refers to, apart from code that every model shares."""
    seen, waiting, total = {id(root): root}, [root], 0
    while waiting:
        item = waiting.pop()
        total += -(-sys.getsizeof(item) // 16) * 16  # Memory is handed out in steps of 16 bytes.
        if isinstance(item, Message):
            total += _MESSAGE_EXPANSION * item.ByteSize()
        for part in _parts(item):
            if id(part) not in seen and not _is_shared(part):
                seen[id(part)] = part  # Keeps it alive, so that no other object takes its id.
                waiting.append(part)
                if len(seen) % 256 == 0:
                    time.sleep(0)  # Lets a waiting edit run.
    return total


def _parts(item: object) -> list[object]:
    if isinstance(item, np.ndarray):
        return [item.base]
    if isinstance(item, types.FunctionType):
        return [item.__closure__, item.__defaults__]
    if isinstance(item, dict):  # The collector leaves out keys that are strings.
        return [*list(item), *gc.get_referents(item)]
    return gc.get_referents(item)


def _is_shared(item: object) -> bool:
    return isinstance(item, _SHARED) or str(type(item).__module__).startswith(("numba.", "logging"))
