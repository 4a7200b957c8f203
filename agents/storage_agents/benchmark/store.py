"""The benchmark's folder: its shared settings, and one file for each finished run."""

import dataclasses
from pathlib import Path
from typing import Any

from storage_agents.benchmark.jobs import Job, Outcome
from storage_agents.portable.file import save_policy
from storage_env.files import PathLike, read_json, write_json

VERSION = 1
_FOLDER_FORMAT, _RUN_FORMAT = "storage-env benchmark", "storage-env benchmark run"


class Store:
    """Opens a folder, or starts one. It refuses a folder made with other `shared` settings."""

    def __init__(self, folder: PathLike, shared: dict[str, Any]) -> None:
        self.folder = Path(folder)
        index = self.folder / "benchmark.json"
        if index.exists():
            saved = read_json(index, _FOLDER_FORMAT, VERSION)
            self._refuse_difference("runs", saved["shared"], shared)
        elif self.folder.is_dir() and any(self.folder.glob("[!.]*")):
            raise ValueError(f"{self.folder} holds files but no benchmark; choose another folder.")
        else:
            write_json(
                index, {"format": _FOLDER_FORMAT, "format_version": VERSION, "shared": shared}
            )

    def records(self) -> list[dict[str, Any]]:
        files = sorted((self.folder / "runs").glob("[!.]*.json"))
        return [read_json(file, _RUN_FORMAT, VERSION) for file in files]

    def pending(self, jobs: list[Job], retry_failed: bool) -> list[Job]:
        """The jobs with no record yet. A failure counts as a record until its setup changes.

        Seeds that an earlier release began go on with the settings that they began with.
        """
        earlier: dict[tuple[str, str], list[dict[str, Any]]] = {}
        for record in self.records():
            earlier.setdefault((record["task"], record["agent"]), []).append(record)
        waiting = []
        for job in jobs:
            records = earlier.get((job.task, job.agent), [])
            finished = [_without_version(each["setup"]) for each in records if not each["error"]]
            if finished and job.learn == job.agent:
                job = dataclasses.replace(job, settings=finished[0])
            setup, done = job.identity()["setup"], False
            for saved in finished:
                what = f"runs of {job.agent} on {job.task}"
                self._refuse_difference(what, saved, _without_version(setup))
            for record in records:
                settled = record["error"] is None or (record["setup"] == setup and not retry_failed)
                done |= settled and record["seed"] == job.seed
            if not done:
                waiting.append(job)
        return waiting

    def write(self, job: Job, outcome: Outcome) -> None:
        record, policy = outcome
        if policy is not None:  # first, since the record is what marks the run as finished
            save_policy(policy, self.folder / "runs" / f"{job.name}.npz")
        header = {"format": _RUN_FORMAT, "format_version": VERSION}
        write_json(self.folder / "runs" / f"{job.name}.json", header | record)

    def _refuse_difference(self, what: str, saved: dict[str, Any], asked: dict[str, Any]) -> None:
        for name in saved | asked:
            if saved.get(name) != asked.get(name):
                raise ValueError(
                    f"{self.folder} holds {what} with other settings ({name} was "
                    f"{saved.get(name)!r:.60}, and is now {asked.get(name)!r:.60}); "
                    "choose another folder."
                )


def _without_version(setup: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in setup.items() if name != "storage-env"}
