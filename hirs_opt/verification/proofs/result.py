"""What `prove` returns."""

from dataclasses import dataclass
from typing import Literal

from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, shown
from hirs_opt.io import files
from hirs_opt.io.text import Summarised, Summary
from hirs_opt.legible import Message


@dataclass(frozen=True, repr=False)
class Proof(Summarised):
    """Whether a claim holds for all parameters.

    `reason` says what was shown and under which assumptions, or why the verdict is "unknown".
    A refuted claim has a `counterexample`, on which `verify` says that it fails.
    """

    claim: str
    verdict: Literal["proven", "refuted", "unknown"]
    reason: str
    counterexample: Scenario | None = None
    _script: str | None = None

    def __post_init__(self) -> None:
        for name in ("claim", "reason"):
            object.__setattr__(self, name, Message(getattr(self, name)))

    def export(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the claim as SMT-LIB, with one check-sat that gives unsat if the claim is true."""
        if self._script is None:
            raise InputError(
                f"Claim {shown(self.claim)} could not be traced, so there is nothing to export. "
                f"{self.reason}"
            )
        files.write_text(path, self._script, overwrite=overwrite)

    def _summary(self) -> Summary:
        return Summary(f"{self.claim}: {self.verdict}", notes=[self.reason])
