"""One `ssi up`, in order: it serves, is stopped, moves, and comes back with passwords."""

import re
import signal
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pandas as pd
import pytest

from flows.services.address import answers, free_address

from .browser import browser_page, compare_in_mlflow, outcome_shown, submit_backfill
from .running import (
    PATIENCE,
    PREFECT,
    SSI,
    descendants,
    eventually,
    living_processes,
    run,
    small_project,
    ssi_up,
    user_environment,
)

# Fourteen hours ahead of UTC, so that taking the date in UTC would show.
ZONE = ZoneInfo("Pacific/Kiritimati")
DAYS = [date(2026, 1, day) for day in (29, 30, 31)]
REPOSITORY = Path(__file__).parents[3]
PASSWORDS = {"PREFECT_SERVER_API_AUTH_STRING": "ann:one", "MLFLOW_AUTH_ADMIN_PASSWORD": "two"}


def published(folder):
    return {table.parent.name for table in folder.glob("output/*/imputed.parquet")}


@pytest.fixture(scope="module")
def due():
    """Far enough ahead for a busy machine to start. Its test comes late, so it never waits."""
    return (datetime.now(ZONE) + timedelta(minutes=3)).replace(second=0, microsecond=0)


@pytest.fixture(scope="module")
def up(tmp_path_factory, due):
    folder = tmp_path_factory.mktemp("up") / "my project"
    small_project(folder, timezone=ZONE.key, schedule={"time": f"{due:%H:%M}"})
    with ssi_up(folder) as running:
        yield running


@pytest.fixture(scope="module")
def team_mlflow(tmp_path_factory):
    address = free_address()
    with subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", "--workers=1", f"--port={address.port}"],
        cwd=tmp_path_factory.mktemp("mlflow"),
        env=user_environment(MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"),
    ) as server:
        try:
            yield address.url
        finally:
            server.terminate()


def test_both_addresses_are_on_loopback_and_refuse_other_sites(up):
    for page in (f"{up.prefect}/api/health", f"{up.mlflow}/health"):
        assert page.startswith("http://127.0.0.1:")
        assert httpx.get(page).status_code == 200
        assert httpx.get(page, headers={"Origin": "http://elsewhere.test"}).status_code == 403
        assert httpx.get(page, headers={"Host": "elsewhere.test"}).status_code == 403


def test_a_second_up_on_the_project_is_refused(up):
    second = run([*SSI, "up"], up.folder)
    assert second.returncode == 1
    assert "already running" in second.stderr


def test_backfill_from_the_form_completes_and_its_runs_compare_in_mlflow(up):
    with browser_page() as page:
        run_page = submit_backfill(page, up.prefect, DAYS[0], DAYS[-1])
        up.when({"id": run_page.rpartition("/")[2]})
        assert outcome_shown(page, run_page) == "Completed"
        shown = compare_in_mlflow(page, up.mlflow, [f"credit {day}" for day in DAYS])

    assert published(up.folder) >= {str(day) for day in DAYS}
    assert "Comparing 3 Runs" in shown
    assert all(f"credit {day}" in shown for day in DAYS)


def test_a_command_uses_the_running_server(up):
    script = (
        "import os, flows.services, tasks.config.project\n"
        "with flows.services.prefect_api(tasks.config.project.ProjectFolder.open('.')):\n"
        "    print(os.environ['PREFECT_API_URL'], os.environ['SSI_MLFLOW_UI'])"
    )
    printed = run([sys.executable, "-P", "-c", script], up.folder).stdout
    assert printed.split() == [f"{up.prefect}/api", up.mlflow]


def test_plain_deploy_and_worker_run_a_second_project_on_team_servers(up, team_mlflow, tmp_path):
    folder = small_project(tmp_path / "loans", name="loans")
    team = {
        "PREFECT_API_URL": f"{up.prefect}/api",
        "PREFECT_HOME": str(tmp_path),
        "MLFLOW_TRACKING_URI": team_mlflow,
    }
    config = str(folder / "ssi.yaml")
    run([*PREFECT, "deploy", "--all"], REPOSITORY, SSI_CONFIG=config, **team).check_returncode()
    started = up.start_run("ssi-daily/loans", parameters={"day": str(DAYS[0])})
    eventually(lambda: answers(f"{team_mlflow}/health"))

    worker = [*PREFECT, "worker", "start", "--pool=ssi", "--work-queue=loans", "--run-once"]
    run(worker, tmp_path, **team).check_returncode()

    assert up.when(started)["state_type"] == "COMPLETED"
    assert published(folder) == {str(DAYS[0])}
    assert not (folder / ".ssi/mlflow.db").exists()
    champion = f"{team_mlflow}/api/2.0/mlflow/registered-models/alias?name=loans&alias=champion"
    assert httpx.get(champion).json()["model_version"]["version"] == "1"
    assert up.deployment("ssi-daily/credit")["parameters"]["config"] == str(up.folder / "ssi.yaml")


@pytest.mark.parametrize(
    ("flow", "days"),
    [("daily", ["day"]), ("backfill", ["start", "end"]), ("compare", ["day"])],
)
def test_workers_failed_run_logs_its_reason_with_no_traceback_or_value(up, tmp_path, flow, days):
    folder = small_project(tmp_path, name="spoilt")
    card = folder / f"data/card/{DAYS[0]}.csv"
    pd.read_csv(card).assign(credit_min=-8675309).to_csv(card, index=False)
    parameters = {"config": str(folder / "ssi.yaml"), **dict.fromkeys(days, str(DAYS[0]))}

    ended = up.when(up.start_run(f"ssi-{flow}/credit", parameters=parameters))

    assert ended["state_type"] == "FAILED"
    process = int(ended["infrastructure_pid"].rpartition(":")[2])
    eventually(lambda: process not in living_processes())
    recorded = up.text_of(ended)
    assert re.search(r"column credit_min: .*minimum of 0", recorded)
    assert re.search(r"cells .* bad", recorded)
    for text in (recorded, (up.folder / ".ssi/prefect/worker.log").read_text("utf-8")):
        assert "Traceback" not in text
        assert "8675309" not in text


def test_cancelled_backfill_ends_as_cancelled_with_its_day(up, tmp_path):
    config = str(small_project(tmp_path, name="cancelled") / "ssi.yaml")
    parameters = {"config": config, "start": "2026-01-29", "end": "2026-12-01"}
    going = up.start_run("ssi-backfill/credit", parameters=parameters)
    eventually(lambda: up.days_of(going))

    up.post(f"/flow_runs/{going['id']}/set_state", state={"type": "CANCELLING"})

    assert up.when(going, "CANCELLED")["state_type"] == "CANCELLED"
    ends = {up.when(day, "CANCELLED")["state_type"] for day in up.days_of(going)}
    assert ends <= {"CANCELLED", "COMPLETED"}


def test_up_on_team_servers_starts_only_a_worker_that_dies_with_it(up, team_mlflow, tmp_path):
    team = {"PREFECT_API_URL": f"{up.prefect}/api", "MLFLOW_TRACKING_URI": team_mlflow}
    with ssi_up(small_project(tmp_path, name="cards"), **team) as guest:
        assert (guest.prefect, guest.mlflow) == (up.prefect, team_mlflow)
        eventually(lambda: up.deployment("ssi-daily/cards")["status"] == "READY")
        children = descendants(guest.process.pid)
        assert len(children) == 1

        guest.process.kill()
        eventually(lambda: not children & set(living_processes()))


def test_the_schedule_fires_at_the_projects_time_in_its_zone(up, due):
    first = eventually(lambda: up.scheduled_runs_of("ssi-daily/credit"))[0]
    assert datetime.fromisoformat(first["expected_start_time"]) == due

    ended = up.when(first)

    assert (ended["state_type"], ended["name"]) == ("COMPLETED", f"credit {due.date()}")
    assert str(due.date()) in published(up.folder)


@pytest.fixture(scope="module")
def stopped(up):
    """Ctrl-C comes while one run is going and another is months late."""
    going = up.start_run(
        "ssi-backfill/credit", parameters={"start": "2026-03-01", "end": "2026-12-01"}
    )
    assert up.when(going, "RUNNING")["state_type"] == "RUNNING"
    was_due = datetime(2026, 2, 1, 16, tzinfo=UTC).isoformat()
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": was_due}}
    late = up.start_run("ssi-daily/credit", state=state)
    children = descendants(up.process.pid)
    up.process.send_signal(signal.SIGINT)
    up.process.wait(PATIENCE)
    return going, late, children


def test_ctrl_c_stops_the_servers_the_worker_and_its_run(up, stopped):
    *_, children = stopped
    assert up.process.returncode == 0
    assert len(children) >= 4
    assert not children & set(living_processes())


@pytest.fixture(scope="module")
def moved(up, stopped):
    with ssi_up(up.folder.rename(up.folder.with_name("moved")), **PASSWORDS) as running:
        yield running


def test_each_ui_asks_for_its_password(moved):
    for page, login in [
        (f"{moved.prefect}/api/admin/version", ("ann", "one")),
        (f"{moved.mlflow}/api/2.0/mlflow/registered-models/search", ("admin", "two")),
    ]:
        assert httpx.get(page).status_code == 401
        assert httpx.get(page, auth=(login[0], "wrong")).status_code == 401
        assert httpx.get(page, auth=login).status_code == 200


def test_a_late_run_processes_its_own_day_in_the_moved_folder(up, stopped, moved):
    going, late, _ = stopped

    ended = moved.when(late)

    assert (ended["state_type"], ended["name"]) == ("COMPLETED", "credit 2026-02-02")
    assert "2026-02-02" in published(moved.folder)
    assert moved.when(going)["state_type"] == "CRASHED"
    assert not up.folder.exists()


def test_sigterm_stops_everything(moved):
    children = descendants(moved.process.pid)
    moved.process.terminate()
    assert moved.process.wait(PATIENCE) == 0
    assert len(children) >= 3
    assert not children & set(living_processes())
