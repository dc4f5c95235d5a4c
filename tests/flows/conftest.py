import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest


@pytest.fixture
def inbox(running, monkeypatch):
    """The messages that a local server gets, once the project is set to alert it."""
    messages = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200 if self.path == "/token" else 500)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("TELL", f"json://127.0.0.1:{server.server_port}/token")
        running.configure("alerts.url", "${TELL}")
        yield messages
        server.shutdown()
