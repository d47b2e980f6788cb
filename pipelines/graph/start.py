"""Starting a run in the way that the user chose."""

from pathlib import Path

from pipelines.errors import FestpunktError
from pipelines.graph.run import Outcome, Say, prepare, run_archive


def start(
    folder: Path, say: Say, *, direct: bool, workers: int = 1, dask: str | None = None
) -> Outcome:
    if direct and dask:
        raise FestpunktError(
            "--dask goes through Prefect, which --direct leaves out; give one of them."
        )
    if outcome := prepare(folder, say):
        return outcome
    if not direct:
        from pipelines.graph.flows import run_flow

        return run_flow(folder, workers, dask)
    from pipelines.graph.work import direct_executor

    with direct_executor(workers) as execute:
        return run_archive(folder, execute, say)
