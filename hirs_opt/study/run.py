"""`sweep`: solve each point of a study, and return one table."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError
from hirs_opt.io import files, units
from hirs_opt.io.progress import progress_bar
from hirs_opt.study import axes, batch, table, workers
from hirs_opt.study.checkpoint import open_checkpoint
from hirs_opt.study.parameters import Customize
from hirs_opt.study.points import Points
from hirs_opt.study.request import prepare
from hirs_opt.study.rows import Row, Study

if TYPE_CHECKING:
    import pandas as pd

    from hirs_opt.network import Network

_CHUNK = 65_536
"""Points enumerated at a time, which bounds the memory beside the table's own."""


def sweep(
    scenario: "Scenario | Network",
    over: Any = None,
    problem: str = "p2",
    method: str | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    customize: Customize | None = None,
    jobs: int = 1,
    executor: Any = None,
    checkpoint: files.FilePath | None = None,
    progress: bool = True,
    **options: Any,
) -> "pd.DataFrame":
    """Solve a scenario, or plan a network, at each point of a grid or a table, into a row a point.

    `over` is a grid such as `{"budget": [1000, 2000], "rician": "lin:0dB:20dB:5"}`, whose last key
    varies fastest, or a table of cases: a DataFrame, a list of dicts or the path of a file.
    `options` are those of `solve`, or for a network `time_limit` and `gap`. A point with no design
    keeps its row, with a `status` and a `reason`. One that failed also gives a warning.

    `customize(model)` edits each point's model before its solve. `parameters` adds names of your
    own to the grid, such as `{"cap": [16, 64]}`: each gets a column, and `customize` its value.

    Solver routes run on `jobs` new processes, or on `executor`: a `concurrent.futures` executor or
    a Dask client. Rows are saved in the file `checkpoint` as they finish, and the same call made
    again solves only the rest. `docs/studies.md` describes the columns.
    """
    study, points = prepare(scenario, over, problem, method, customize, options, parameters)
    for doubt in points.warnings:
        warnings.warn(doubt, stacklevel=2)
    found = run(study, points, jobs, executor, checkpoint, progress)
    idle = tuple(f"{key} has no effect" for key in study.swept)
    texts = found["warnings"].array
    for text in dict.fromkeys(f"{texts[0]} | {texts[-1]}".split(" | ")):
        if text.startswith(idle):  # A flat curve should not have to be traced to that column.
            warnings.warn(text, stacklevel=2)
    if len(failed := found.index[found["status"] == "failed"]):
        point = ", ".join(f"{key}={value}" for key, value in points.at(failed[0]).items())
        warnings.warn(
            f"{len(failed):,} of {len(found):,} points failed. The first is at {point}: "
            f"{found['reason'][failed[0]]}",
            stacklevel=2,
        )
    return found


def run(
    study: Study,
    points: Points,
    jobs: int = 1,
    executor: Any = None,
    checkpoint: files.FilePath | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    jobs = units.count("jobs", jobs, low=1, high=1024)
    if executor is not None:
        if jobs > 1:
            raise InputError("jobs and executor both say where to solve. Give one of them.")
        executor = workers.as_executor(executor)

    with (
        open_checkpoint(checkpoint, study, points) as (rows, save),
        progress_bar("Sweeping", len(points), show=progress) as advance,
    ):
        # A batch is quicker to repeat than to save, or to send to a worker.
        if study.problem != "network" and batch.applies(study, points.columns):
            return table.assemble(study, points, _enumerated(study, points, advance))

        def keep(index: int, row: Row) -> None:
            if row["status"] not in ("failed", "invalid"):  # A resumed sweep tries those again.
                save(index, row)
            rows[index] = row
            advance(1)

        advance(len(rows))
        left = [index for index in range(len(points)) if index not in rows]
        workers.solve_points(study, points, left, keep, jobs, executor)
        if all(row["status"] == "invalid" for row in rows.values()):
            raise InputError(rows[0]["reason"])
    results = table.columns_of([rows[index] for index in range(len(points))])
    return table.assemble(study, points, [results])


def _enumerated(
    study: Study, points: Points, advance: Callable[[int], None]
) -> Iterator[dict[str, axes.Column]]:
    for start in range(0, len(points), _CHUNK):
        part = slice(start, start + _CHUNK)
        results = batch.enumerate_points(study, {k: v[part] for k, v in points.columns.items()})
        yield results
        advance(len(results["status"]))
