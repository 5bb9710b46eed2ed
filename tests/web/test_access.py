import logging

import pytest

from daq.errors import InputError, RunError
from daq.web.access import carries_token, check_access
from daq.web.server import listen
from tests.support.dashboard import served

TOKEN = "sixteen-or-more-characters"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "stand.example", ""])
def test_another_address_needs_a_token(host):
    with pytest.raises(InputError, match="PVSTAND_TOKEN"):
        check_access(host, None)
    check_access(host, TOKEN)


def test_a_short_token_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="16 characters") as refusal:
        check_access("127.0.0.1", "hunter2")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("host", "code"),
    [("localhost:8000", 200), ("[::1]:1", 200), ("stand.example", 421), ("localhost.example", 421), ("[", 421)],
)
def test_a_loopback_server_answers_only_to_loopback_names(sqlite_client, host, code):
    assert sqlite_client.get("/api/channels", headers={"Host": host}).status_code == code


@pytest.mark.parametrize("header", ["", "Bearer", f"Bearer {TOKEN}x", "Basic ???", "Basic é", "Bearer ☀", TOKEN])
def test_a_wrong_or_malformed_credential_is_no_token(header):
    assert not carries_token(header, TOKEN)


def test_the_token_guards_everything_and_is_not_logged(sqlite_stand, caplog):
    caplog.set_level(logging.DEBUG)
    with served(sqlite_stand, TOKEN) as client:
        for path in ("/", "/api/status", "/healthz", "/metrics", "/openapi.json", "/static/main.js"):
            assert client.get(path).status_code == 401
        assert client.get("/healthz", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200
        assert client.get("/healthz", auth=("anyone", TOKEN)).status_code == 200
        assert client.get("/healthz", auth=(TOKEN, "")).status_code == 401
    assert TOKEN not in caplog.text


def test_a_port_in_use_is_explained():
    with listen("127.0.0.1", 0) as first, pytest.raises(RunError, match="another --port"):
        listen("127.0.0.1", first.getsockname()[1])
