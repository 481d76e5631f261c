"""Deprecated: use `table_calls.Replies`, with its `table`, `imputation` and `messages`."""

from contextlib import nullcontext

from emendo.workflows.table_calls import Replies


def spool(_kind: object) -> nullcontext[Replies]:
    return nullcontext(Replies())
