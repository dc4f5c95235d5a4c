"""Register a day's model with its verdict. The alias moves when the day is published."""

from tasks.common.step import step
from tasks.tracking import Registry, Tracker, Version, mlflow_errors
from tasks.verdict.results import Results


@step("register the model")
def register(tracker: Tracker, run_id: str, results: Results) -> Version:
    registry, verdict = Registry(tracker), results.verdict
    with mlflow_errors(tracker.uri):
        version = registry.register(run_id, results.date, results.response)
        registry.tag_version(version, verdict=verdict.word, decision=verdict.reason)
        tracker.client.set_tag(run_id, "champion_decision", verdict.reason)
    return version
