"""Where a server of ours listens, and whether it answers there."""

import base64
import errno
import ipaddress
import socket
from contextlib import closing
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

from tasks.common.errors import PipelineError, UsageError

LOOPBACK = "127.0.0.1"
PREFECT_PORT = 4200
RUNS_PATH = "/runs"  # on our MLflow server, it leads to the project's runs
MLFLOW_PORT = 5000
EVERY_INTERFACE = {"0.0.0.0": LOOPBACK, "": LOOPBACK, "::": "::1"}


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @property
    def url(self) -> str:
        """The URL to use on this machine."""
        host = EVERY_INTERFACE.get(self.host, self.host)
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"

    @property
    def public_url(self) -> str:
        """The URL to use on other machines."""
        everywhere = self.host in EVERY_INTERFACE
        return Address(socket.gethostname(), self.port).url if everywhere else self.url

    @property
    def arguments(self) -> list[str]:
        return [self.host, str(self.port)]

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        listener = socket.create_server((self.host, self.port), family=family)
        # Accepted sockets inherit this; without it each answer waits 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener


def free_address(host: str = LOOPBACK, port: int = 0, flag: str = "") -> Address:
    """Check that a port is free, and return its address. 0 means any; errors name `flag`."""
    if not 0 <= port < 2**16:
        raise UsageError(f"{flag}: {port} is not a port from 0 to 65535.")
    try:
        with Address(host, port).listen() as listener:
            return Address(host, listener.getsockname()[1])
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PipelineError(
                f"Port {port} on {host} is in use. Stop what holds it, or choose another "
                f"with {flag}."
            ) from None
        raise UsageError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def basic_authorization(login: str) -> str:
    return "Basic " + base64.b64encode(login.encode()).decode()


def answers(url: str, login: str | None = None) -> bool:
    """Whether a GET succeeds. It ignores any proxy in the environment."""
    parts = urlsplit(url)
    headers = {"Authorization": basic_authorization(login)} if login else {}
    try:
        with closing(HTTPConnection(parts.netloc, timeout=10)) as connection:
            connection.request("GET", parts.path, headers=headers)
            return connection.getresponse().status == HTTPStatus.OK
    except (OSError, HTTPException):
        return False
