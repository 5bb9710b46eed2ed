import json
import shutil

import pytest
from typer.testing import CliRunner

from daq.alerts import outbox
from daq.alerts.channels import Refused, Undelivered, channels_of
from daq.alerts.messages import trial_message
from daq.alerts.outbox import Outbox, waiting_messages
from daq.cli.app import build_app
from daq.config.secrets import redact
from daq.errors import InputError, RunError
from tests.support.alerts import eventually, mail_receiver, make_certificate, web_receiver
from tests.support.stands import make_stand, write_stand

MESSAGE = trial_message("roof", 0, simulated=False)


@pytest.fixture
def web():
    with web_receiver() as server:
        yield server


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    return make_certificate(tmp_path_factory.mktemp("tls"))


def sender(folder, **alerts):
    (send,) = channels_of(make_stand(folder, alerts=alerts)).values()
    return send


def test_a_webhook_from_a_file_saved_on_windows_with_a_login(tmp_path, web):
    (tmp_path / "hook").write_text("\ufeff" + web.url.replace("//", "//Aladdin:open%20sesame@") + "\r\n")
    sender(tmp_path, webhook_url_file="hook")(trial_message("<!channel> @all", 0, simulated=True))
    ((method, path, headers),) = web.requests
    assert (method, path, headers["Content-Type"]) == ("POST", "/hooks/k3y-of-the-hook", "application/json")
    assert headers["Authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="  # RFC 7617's example
    assert web.messages[0]["text"].startswith("[SIMULATED] &lt;!channel&gt; @\u200ball: Test")


@pytest.mark.parametrize("status", [302, 404, 500])
def test_anything_but_success_is_undelivered_and_the_address_stays_secret(tmp_path, web, status):
    web.status = status
    with pytest.raises(Undelivered, match=f"HTTP {status}") as caught:
        sender(tmp_path, webhook_url=web.url)(MESSAGE)
    assert "k3y" not in str(caught.value) + redact((tmp_path / "stand.toml").read_text())
    assert len(web.requests) == 1


@pytest.mark.parametrize(
    ("alerts", "words"),
    [
        ({"webhook_url": "chat.example/k3y"}, "not a web address"),
        ({"webhook_url": "http://127.0.0.1/k3y", "webhook_url_env": "A"}, "keep one"),
        ({"off": ["disk-low"]}, 'did you mean "disk_low"'),
        ({"email": {"host": "h", "sender": "a@b\nBcc: c@d", "to": "a@b"}}, "one bare address"),
        ({"email": {"host": "h", "sender": "a@b", "to": "a@b", "username": "u"}}, "to log in"),
    ],
)
def test_wrong_settings_are_refused(tmp_path, alerts, words):
    with pytest.raises(InputError, match=words) as caught:
        make_stand(tmp_path, alerts=alerts)
    assert "k3y" not in str(caught.value)


@pytest.mark.parametrize("security", ["starttls", "ssl"])
def test_mail_is_encrypted_and_sent_only_to_a_trusted_server(tmp_path, certificate, monkeypatch, security):
    monkeypatch.setenv("SMTP_SECRET", "wrong")
    with mail_receiver(security, certificate, "s3cret") as server:
        send = sender(tmp_path, email={**server.settings, "username": "stand", "password_env": "SMTP_SECRET"})
        with pytest.raises(Undelivered, match="CERTIFICATE"):
            send(MESSAGE)
        assert server.logins == []
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with pytest.raises(Undelivered, match="refused the login"):
            send(MESSAGE)
        monkeypatch.setenv("SMTP_SECRET", "s3cret")
        send(MESSAGE)
    ((recipients, mail),) = server.mails
    assert (recipients, mail["Subject"]) == (["lab@example.org", "duty@example.org"], "[pvstand] roof: Test")


def test_text_cannot_become_a_header(tmp_path):
    with mail_receiver() as server:
        site = "Łódź\r\nBcc: a@example.org =?utf-8?q?=0ACc:_b@example.org?="
        sender(tmp_path, email=server.settings)(trial_message(site, 0, simulated=False))
    ((recipients, mail),) = server.mails
    assert (len(recipients), mail["Bcc"], mail["Cc"]) == (2, None, None)
    assert "Łódź" in mail["Subject"]


def test_the_queue_outlives_a_restart_keeps_its_order_and_is_bounded(tmp_path, web, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_WAITING", 3)
    monkeypatch.setattr(outbox, "_FIRST_RETRY_S", 0.01)
    send, web.status = sender(tmp_path, webhook_url=web.url), 503
    first = Outbox(tmp_path, "webhook", send)
    for number in range(5):
        first.add({"number": number})
    first.close(0)
    assert waiting_messages(tmp_path, "webhook") == [{"number": 2}, {"number": 3}, {"number": 4}]
    tried, second = len(web.requests), Outbox(tmp_path, "webhook", send)
    eventually(lambda: len(web.requests) > tried + 3)
    web.status = 200
    eventually(lambda: not waiting_messages(tmp_path, "webhook"))
    second.close(0)
    assert [message["number"] for message in web.messages] == [2, 3, 4]


def test_one_refused_message_does_not_block_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "_FIRST_RETRY_S", 0.001)
    (tmp_path / "alerts.email.json").write_text('[{"damaged')
    sent = []

    def send(message):
        if message["bad"]:
            raise Refused("no")
        sent.append(message)

    box = Outbox(tmp_path, "email", send)
    box.add({"bad": True})
    box.add({"bad": False})
    assert eventually(lambda: sent) == [{"bad": False}]
    box.close(0)


def test_the_command_tries_every_channel_and_names_the_one_that_fails(tmp_path, web):
    with mail_receiver() as server:
        alerts = {"webhook_url": web.url, "email": server.settings, "heartbeat_url_env": "PVSTAND_UNSET"}
        arguments = ["alerts", str(write_stand(tmp_path, alerts=alerts)), "--test", "--json"]
        result = CliRunner().invoke(build_app("alerts"), arguments)
    assert isinstance(result.exception, RunError)
    outcome = json.loads(result.stdout)
    assert [outcome[name]["sent"] for name in ("webhook", "email", "heartbeat")] == [True, True, False]
    assert "heartbeat_url_env" in outcome["heartbeat"]["problem"]
    assert (web.messages[0]["state"], len(server.mails)) == ("test", 1)
