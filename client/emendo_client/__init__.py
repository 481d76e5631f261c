"""A typed client for emendo. `connect` opens one on a server; `errors` has what it raises."""

from emendo_client.aio import AsyncClient
from emendo_client.capture import FieldEdit, MemberEdit, RecordEdit, edit_request
from emendo_client.client import Client
from emendo_client.connecting import connect, connect_async
from emendo_client.drafting import Draft
from emendo_client.editing import Detection, Imputation, Weights
from emendo_client.errors import EmendoError
from emendo_client.estimates import Estimates
from emendo_client.specs import load_spec
from emendo_client.stored import pinned

__all__ = [
    "AsyncClient",
    "Client",
    "Detection",
    "Draft",
    "EmendoError",
    "Estimates",
    "FieldEdit",
    "Imputation",
    "MemberEdit",
    "RecordEdit",
    "Weights",
    "connect",
    "connect_async",
    "edit_request",
    "load_spec",
    "pinned",
]
