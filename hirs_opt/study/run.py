"""`sweep`: check a study, solve each of its points, and return one table."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from hirs_opt.core.scenario import DEFAULTS, EXTENSION_KEYS, Scenario, check_scenario
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import files, units
from hirs_opt.io.progress import progress_bar
from hirs_opt.problems import table as routes
from hirs_opt.study import axes, batch, table, workers
from hirs_opt.study.checkpoint import open_checkpoint
from hirs_opt.study.points import Points, read_points
from hirs_opt.study.rows import Row, Study

if TYPE_CHECKING:
    import pandas as pd

_CHUNK = 65_536
"""Points enumerated at a time, which bounds the memory beside the table's own."""

_FIXED_OPTIONS = ("bs_scale", "user_scale", "time_limit", "solver")


def sweep(
    scenario: Scenario,
    over: Any,
    problem: str = "p2",
    method: str | None = None,
    *,
    customize: Callable[[Any], object] | None = None,
    jobs: int = 1,
    executor: Any = None,
    checkpoint: files.FilePath | None = None,
    progress: bool = True,
    **options: Any,
) -> "pd.DataFrame":
    """Solve `scenario` at each point of a grid or a table of cases, into one row a point.

    `over` is a grid such as `{"budget": [1000, 2000], "rician": "lin:0dB:20dB:5"}`, whose last key
    varies fastest, or a table: a DataFrame, a list of dicts or the path of a CSV file. `options`
    are those of `solve`. A point with no design keeps its row, with a `status` and a `reason`.

    `customize(model)` edits each point's model before its solve. Solver routes run on `jobs` new
    processes, or on `executor`: a `concurrent.futures` executor or a Dask client. Rows are saved in
    the file `checkpoint` as they finish, and the same call made again solves only the rest.
    `docs/studies.md` describes the columns.
    """
    study, points = prepare(scenario, over, problem, method, customize, options)
    return run(study, points, jobs, executor, checkpoint, progress)


def prepare(
    scenario: Scenario,
    over: Any,
    problem: str,
    method: str | None,
    customize: Callable[[Any], object] | None,
    options: dict[str, Any],
) -> tuple[Study, Points]:
    """Refuse, before any solve, whatever is wrong with the study as a whole."""
    check_scenario(scenario)
    if customize is not None and not callable(customize):
        raise InputError(f"customize is {shown(customize)}. Give a function that takes a model.")
    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        if name not in (*axes.OPTIONS, *_FIXED_OPTIONS):
            raise unknown("argument", name, (*axes.OPTIONS, *_FIXED_OPTIONS, "customize", "jobs"))
        if name in axes.OPTIONS:
            options[name] = axes.read_one(name, options[name])
    points = read_points(over, scenario.__dict__ | options)
    swept = {name: value for name, value in points.at(0).items() if name in axes.OPTIONS}
    if points.is_grid and (twice := swept.keys() & options.keys()):
        raise InputError(f"{min(twice)} is both swept and fixed. Give it once.")

    problem = routes.read_problem(problem)
    if customize is not None and method is None:
        method = next(name for name in routes.METHODS[problem] if name != "enumeration")
    method = routes.choose(_most_extended(scenario, points), problem, method, options | swept)
    if customize is not None and method == "enumeration":
        raise InputError('Enumeration has no model to customize. Use method="minlp".')

    study = Study(scenario, problem, method, options, customize)
    valid, reasons = batch.screen(study, points.columns)
    if not valid.any():
        raise InputError(reasons[0])
    return study, points


def _most_extended(scenario: Scenario, points: Points) -> Scenario:
    """`scenario` with each extension that any point sets, so that one method serves them all."""
    keys = {}
    for name in set(EXTENSION_KEYS).intersection(points.columns):
        column = points.columns[name]
        used = column[(column == column) & (column != DEFAULTS[name])]  # NaN differs from itself.
        keys[name] = used[0] if len(used) else DEFAULTS[name]
    return scenario.model_copy(update=keys)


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
        if batch.applies(study):  # Quicker to repeat than to save, or to send to a worker.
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
