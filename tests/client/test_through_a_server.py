"""The clients and the commands against `emendo serve`, with mutual TLS and a token."""

import asyncio

import pytest

from emendo_client import connect, connect_async, errors, pinned
from tests.certificates import Authority
from tests.commands import LEDGER, Workspace
from tests.processes import emendo_server

TOKEN = "a-token-of-enough-length"
ROWS = 30_000
TABLE = {
    "id": [f"{number:0150}" for number in range(ROWS)],  # past 4 MiB in all
    "region": ["N"] * ROWS,
    "goods": [None] + [1] * (ROWS - 2) + [None],
    "services": list(range(ROWS)),
    "turnover": list(range(1, ROWS + 1)),
}


@pytest.fixture(scope="module")
def access(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secrets")
    authority = Authority(folder, "authority")
    chain, private = authority.issue("server")
    certificate, key = authority.issue("client")
    tokens = folder / "tokens.toml"
    tokens.write_text(f'[[tokens]]\nname="t"\ntoken="{TOKEN}"\nscopes=["edit","files","admin"]\n')
    flags = ["--tls-certificate", chain, "--tls-key", private, "--tls-client-ca", authority.path]
    with emendo_server(None, *flags, "--tokens", tokens) as server:
        options = {"token": TOKEN, "ca": authority.path, "certificate": certificate, "key": key}
        with connect(server.address, **options) as client:
            client.fit(LEDGER)
        yield {"address": server.address, **options}


@pytest.mark.full
def test_both_clients_give_what_the_process_itself_gives(access, local):
    record = {"goods": None, "services": 1, "turnover": 5}
    right = local.impute("ledger", TABLE), local.edit("ledger", record)
    assert right[0].table["goods"] == [1] * ROWS and right[1].fields["goods"].suggested == 4

    async def awaited():
        async with connect_async(**access) as client:
            streamed = [edit async for edit in client.edit_stream("ledger", [record] * 3)]
            assert streamed == [right[1]] * 3
            return await asyncio.gather(
                client.impute("ledger", TABLE), client.edit("ledger", record)
            )

    assert tuple(asyncio.run(awaited())) == right
    with connect(**access) as client:
        assert (client.impute("ledger", TABLE), client.edit("ledger", record)) == right
        assert list(client.edit_stream("ledger", [record] * 3)) == [right[1]] * 3
        assert (
            local.import_(client.export("ledger")).version == pinned(local.get_model("ledger"))[7:]
        )


@pytest.mark.full
def test_a_caller_without_its_token_or_certificate_is_turned_away(access):
    with connect(**access | {"token": "wrong"}) as client, pytest.raises(errors.Unauthenticated):
        client.list_stored()
    anonymous = access | {"certificate": None, "key": None, "retries": 0}
    with connect(**anonymous) as client, pytest.raises(errors.Unavailable):
        client.list_stored()


@pytest.mark.full
def test_the_commands_call_the_server_that_the_environment_names(access, tmp_path, monkeypatch):
    workspace = Workspace(tmp_path, monkeypatch)
    names = {"address": "SERVER", "certificate": "CLIENT_CERT", "key": "CLIENT_KEY"}
    for option, value in access.items():
        monkeypatch.setenv(f"EMENDO_{names.get(option, option.upper())}", str(value))
    workspace.write("in.csv", "id,region,goods,services,turnover\n1,N,,1,5\n")
    workspace.run("impute ledger in.csv -o out.csv")
    assert workspace.column("out.csv", "goods") == ["4"]
    workspace.write("in.csv", "id,region,goods,services,turnover\n1,N,x,1,5\n")
    assert "in.csv, row 1 (line 2), goods" in workspace.refusal("impute ledger in.csv -o out.csv")
