import pytest

from emendo.server.tls import Tls
from emendo_client.errors import InvalidFile, Unauthenticated, Unavailable
from tests.certificates import Authority
from tests.processes import emendo_server, wait_until
from tests.server.survey import WRONG
from tests.server.transports import Grpc, Http

TOKEN = "all-0123456789abcdef"
EDIT = {"model": "retail/base", "record": WRONG}


def connects(kind, server, **tls):
    try:
        return bool(kind(server, TOKEN, **tls)("EditRecord", **EDIT).version)
    except (Unavailable, OSError):
        return False


def test_only_a_client_with_a_trusted_certificate_gets_through(guarded_server, kind, tmp_path):
    certificate, key = Authority(tmp_path, "stranger").issue("intruder")
    ca = guarded_server.tls["ca"]
    assert connects(kind, guarded_server, **guarded_server.tls)
    assert not connects(kind, guarded_server)
    assert not connects(kind, guarded_server, ca=ca)
    assert not connects(kind, guarded_server, ca=ca, certificate=certificate, key=key)


def test_certificates_and_authorities_rotate_while_a_stream_stays_open(guarded_server, tmp_path):
    server, authority = guarded_server, Authority(tmp_path, "next")
    paths = [server.secrets / name for name in ("server.pem", "server.key", "agency.pem")]
    originals = [path.read_bytes() for path in paths]
    certificate, key = authority.issue("capture-2")

    def install(contents, **tls):
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        for kind in (Grpc, Http):
            wait_until(lambda kind=kind: connects(kind, server, **tls), "the new certificate")

    with server.client().open("EditRecordStream") as stream:
        before = stream.ask(**EDIT)
        try:
            renewed = [path.read_bytes() for path in (*authority.issue("server"), authority.path)]
            install(renewed, ca=authority.path, certificate=certificate, key=key)
            assert stream.ask(**EDIT) == before
            for kind in (Grpc, Http):
                assert not connects(kind, server, **{**server.tls, "ca": authority.path})
        finally:
            install(originals, **server.tls)


@pytest.mark.full
@pytest.mark.parametrize("proof", ["--tokens", "--tls-client-ca"])
def test_tokens_and_client_certificates_each_guard_a_server_alone(tmp_path, proof):
    authority, tokens = Authority(tmp_path, "agency"), tmp_path / "tokens.toml"
    tokens.write_text(f'tokens = [{{ name = "a", token = "{TOKEN}", scopes = ["admin"] }}]')
    certificate, key = authority.issue("server")
    own = dict(zip(("certificate", "key"), authority.issue("caller"), strict=True))
    file, shown = (tokens, {"token": TOKEN}) if proof == "--tokens" else (authority.path, own)
    flags = "--tls-certificate", certificate, "--tls-key", key, proof, file
    with emendo_server(None, *flags, until="listening") as server:
        for kind in (Grpc, Http):
            assert not kind(server, ca=authority.path, **shown)("ListArtefacts").histories
            with pytest.raises(Unauthenticated if proof == "--tokens" else (Unavailable, OSError)):
                kind(server, ca=authority.path)("ListArtefacts")


def test_a_key_that_is_not_the_certificate_s_is_refused(tmp_path):
    authority = Authority(tmp_path, "agency")
    with pytest.raises(InvalidFile, match=r"a\.pem and .*b\.key"):
        Tls(authority.issue("a")[0], authority.issue("b")[1], None)
