"""An alert keeps its lines, fits its service, and leaves its address in no log."""

import json
import logging
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import apprise
import pytest

from tasks.alert import _send
from tasks.common.errors import PipelineError

TOKEN = "s3cr3tT0ken"


@pytest.fixture(scope="module")
def service():
    """A server on loopback. Gives its address, and the list of the bodies that it gets."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(403 if "refuse" in self.path else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"127.0.0.1:{server.server_port}", bodies
        server.shutdown()


@pytest.fixture
def send(service, monkeypatch):
    """Sends a body to an address on that server, and gives the messages that arrive."""
    host, bodies = service

    def send(address, body="A day failed."):
        bodies.clear()
        monkeypatch.setenv("ALERTS", address.format(host=host))
        _send.__wrapped__("ALERTS", "clinic failed", body)
        return [body["message"] for body in bodies]

    return send


def test_service_that_takes_html_gets_the_lines_as_text(send):
    [message] = send("json://{host}?format=html", "a<b>\nsecond")
    assert message.replace("<br/>", "<br>") == "a&lt;b&gt;<br>second"


def test_long_alert_is_cut_to_the_limit_unless_the_address_says_otherwise(send):
    limit = apprise.Apprise.instantiate("json://127.0.0.1").body_maxlen
    body = "x" * (limit + 100)
    assert send("json://{host}", body) == [body[:limit]]
    assert send("json://{host}?overflow=upstream", body) == [body]
    assert "".join(send("json://{host}?overflow=split", body)) == body


@pytest.mark.parametrize(
    "address",
    ["jsno://{host}/", "json:/{host}/", "", "json://{host}/refuse/"],
)
def test_token_of_a_bad_address_is_in_no_log_or_error(send, address, caplog):
    with caplog.at_level(logging.DEBUG), pytest.raises(PipelineError) as raised:
        send(address + TOKEN)
    assert TOKEN not in f"{caplog.text}{raised.value}"
    logging.getLogger("later").warning("Logging is on again.")
    assert "on again" in caplog.text


def test_token_is_not_in_an_error_of_apprise_itself(send, monkeypatch):
    def fail(_, address):
        raise ValueError(address)

    monkeypatch.setattr(apprise.Apprise, "add", fail)
    with pytest.raises(PipelineError, match="ValueError") as raised:
        send("json://{host}/" + TOKEN)
    assert TOKEN not in str(raised.value)
    assert raised.value.__suppress_context__
