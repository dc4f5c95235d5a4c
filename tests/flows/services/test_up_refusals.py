import os

import pytest

from flows.services import up
from flows.services.address import LOOPBACK, Address, free_address
from tasks.common.errors import PipelineError, UsageError
from tasks.config.project import ProjectFolder

from .running import SSI, run, small_project


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_"))]:
        monkeypatch.delenv(name)
    return ProjectFolder.open(small_project(tmp_path))


@pytest.mark.parametrize("service", ["prefect", "mlflow"])
def test_a_port_in_use_is_named_with_its_flag(project, service):
    with Address(LOOPBACK, 0).listen() as taken:
        port = taken.getsockname()[1]
        ports = {"prefect_port": 0, "mlflow_port": 0, f"{service}_port": port}
        with pytest.raises(PipelineError, match=f"Port {port} .* in use.* --{service}-port"):
            up(project, **ports)


@pytest.mark.parametrize(
    ("ports", "message"), [((4321, 4321), "are both 4321"), ((70000, 0), "70000 is not a port")]
)
def test_impossible_ports_are_wrong_usage(project, ports, message):
    with pytest.raises(UsageError, match=message):
        up(project, LOOPBACK, *ports)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("PREFECT_SERVER_API_AUTH_STRING", "ann:secret", "Set MLFLOW_AUTH_ADMIN_PASSWORD"),
        ("MLFLOW_AUTH_ADMIN_PASSWORD", "secret", "Set PREFECT_SERVER_API_AUTH_STRING"),
        ("PREFECT_SERVER_API_AUTH_STRING", "ann:", "must be user:password"),
    ],
)
def test_leaving_loopback_needs_both_passwords(project, monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(UsageError, match=message):
        up(project, "0.0.0.0", 0, 0)


def test_an_unreachable_team_server_is_one_line_without_its_password(project):
    url = f"{free_address().url}/api"
    given = url.replace("//", "//ann:secret@")

    result = run([*SSI, "up", "--mlflow-port", "0"], project.folder, PREFECT_API_URL=given)

    assert result.returncode == 1
    assert f"{url} (PREFECT_API_URL) cannot be reached" in result.stderr
    assert len(result.stderr.splitlines()) == 1
