"""The servers behind the flows. Importing this package imports neither Prefect nor MLflow."""

from flows.services.api import embedded_server, prefect_api
from flows.services.crashed_runs import claim_run
from flows.services.supervisor import up

__all__ = ["claim_run", "embedded_server", "prefect_api", "up"]
