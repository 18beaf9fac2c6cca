"""Print the table of `docs/performance.md`. Words on the command line pick rows or modules."""

import importlib
import os
import pkgutil
import platform
import sys
from collections.abc import Iterator

import benchmarks
from benchmarks.harness import Case, measure
from hirs_opt.io.files import versions


def _cases(words: list[str]) -> Iterator[Case]:
    for module in pkgutil.iter_modules(benchmarks.__path__):
        if module.name != "__main__":
            for case in getattr(importlib.import_module(f"benchmarks.{module.name}"), "CASES", ()):
                if not words or any(word in f"{module.name} {case.work}" for word in words):
                    yield case


def _row(case: Case) -> tuple[list[str], bool]:
    """The cells of one row, and whether its answer passed the check."""
    ours = measure(case, case.ours)
    theirs = case.baseline and measure(case, case.baseline)
    right = case.check is None or case.check(ours.answer, theirs and theirs.answer)
    targets = {}
    if theirs and case.speed_up is not None:
        targets[f"{case.speed_up:.3g}×"] = theirs.seconds / ours.seconds >= case.speed_up
    if case.max_seconds is not None:
        targets[f"{case.max_seconds:g} s"] = ours.seconds <= case.max_seconds
    if case.max_megabytes is not None:
        targets[f"{case.max_megabytes:g} MB"] = ours.megabytes <= case.max_megabytes
    verdicts = [f"{name} {'met' if met else 'MISSED'}" for name, met in targets.items()]
    remark = f" ({case.baseline_note(theirs.answer)})" if theirs and case.baseline_note else ""
    return [
        case.work + (f" ({case.note(ours.answer)})" if case.note else ""),
        f"{ours.seconds:.3g}",
        f"{ours.megabytes:.0f}",
        f"{theirs.seconds:.3g}{remark}" if theirs else "",
        f"{theirs.seconds / ours.seconds:,.{2 if theirs.seconds < 10 * ours.seconds else 0}f}×"
        if theirs and not isinstance(theirs.answer, str)  # A word on why it has no answer.
        else "",
        ", ".join(verdicts if right else ["WRONG ANSWER"]),
    ], right


def main(words: list[str]) -> int:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version}" for name, version in versions().items()), end="\n\n")
    print("| Work | Seconds | Peak MB | Baseline seconds | Speed-up | Target |")
    print("|---|--:|--:|--:|--:|---|")
    wrong = 0
    for case in _cases(words):
        cells, right = _row(case)
        print(f"| {' | '.join(cells)} |", flush=True)
        wrong += not right
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
