"""A project whose runs and versions are real, and have no fit behind them."""

import shutil

from tasks.history.stores import open_tracker
from tasks.prune import prune
from tasks.tracking import Registry, Tracker
from tests.lender import Lender, day

SETTINGS = """
name: {name}
key: id
response: {{path: spend.csv, column: spend}}
sources:
  stock: {{path: stock.csv, columns: {{items: number}}}}
"""


class Shop(Lender):
    def named(self, name):
        return self.configure(SETTINGS.format(name=name))

    def copied(self, name):
        return Shop(shutil.copytree(self.folder, self.folder.with_name(name)))

    def moved(self, name):
        return Shop(self.folder.rename(self.folder.with_name(name)))

    @property
    def tracker(self):
        return open_tracker(self.project)

    def publish(self, number):
        """Log a day's run, make its version the champion, and return the run's id."""
        tracker = self.tracker
        registry = Registry(tracker)
        with tracker.run("a day", {"ssi.kind": "daily", "date": str(day(number))}) as run_id:
            tracker.client.log_text(run_id, "{}", "settings.json")
            tracker.client.log_text(run_id, "weights", "model/data/weights.txt")
            registry.set_champion(registry.register(run_id, day(number), "spend"))
            tracker.finish(run_id)
        return run_id

    def prune(self):
        """Apply retention to the days before day 8."""
        return prune.__wrapped__(self.tracker, day(9), 2)


def state_of(tracker: Tracker, run_id):
    """A run's status, tags and files, and its versions with their aliases and tags."""
    client = tracker.client
    run = client.get_run(run_id)
    versions = [
        client.get_model_version(version.name, version.version)
        for version in client.search_model_versions(f"run_id = '{run_id}'")
    ]
    return {
        "status": run.info.status,
        "tags": run.data.tags,
        "files": tracker.files_of(run.info, ""),
        "versions": [(version.name, list(version.aliases), version.tags) for version in versions],
    }


def is_pruned(tracker, run_id):
    state = state_of(tracker, run_id)
    return "ssi.pruned" in state["tags"] and not state["files"] and not state["versions"]
