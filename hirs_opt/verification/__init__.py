"""Judge the paper's claims, and a user's own, against the solvers and the simulators."""

from hirs_opt.verification.catalogue import verify
from hirs_opt.verification.counterexamples import find_counterexamples
from hirs_opt.verification.custom import Claim
from hirs_opt.verification.finding import Finding

__all__ = ["Claim", "Finding", "find_counterexamples", "verify"]
