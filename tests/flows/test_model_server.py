import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np

from flows.services.address import answers, free_address
from tests.flows.services.running import eventually


def test_mlflow_serves_the_champion_to_rows_with_gaps(first_day):
    address, tools = free_address(), Path(sys.executable).parent
    environment = os.environ | {
        "MLFLOW_TRACKING_URI": first_day.project.tracking_uri,
        "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
    }
    command = [
        "mlflow",
        "models",
        "serve",
        "-m",
        "models:/clinic@champion",
        "--env-manager",
        "local",
    ]
    rows = first_day.records(1).covariates.head(8).to_json(orient="records")
    with subprocess.Popen(
        [*command, "-p", str(address.port)], env=environment, start_new_session=True
    ) as server:
        try:
            eventually(lambda: server.poll() is not None or answers(f"{address.url}/ping", None))
            answer = httpx.post(
                f"{address.url}/invocations",
                content=f'{{"dataframe_records": {rows}}}',
                headers={"Content-Type": "application/json"},
                timeout=60,
                trust_env=False,
            )
        finally:
            os.killpg(server.pid, signal.SIGTERM)
    assert "null" in rows
    served = [row["prediction"] for row in answer.json()["predictions"]]
    np.testing.assert_allclose(served, first_day.table(1).prediction[:8], rtol=1e-6)
