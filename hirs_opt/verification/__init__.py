"""Judge the paper's claims, and a user's own, on given scenarios or for all of them."""

from hirs_opt.verification.catalogue import verify
from hirs_opt.verification.counterexamples import find_counterexamples
from hirs_opt.verification.custom import Claim
from hirs_opt.verification.finding import Finding
from hirs_opt.verification.proofs.prover import prove
from hirs_opt.verification.proofs.result import Proof

__all__ = ["Claim", "Finding", "Proof", "find_counterexamples", "prove", "verify"]
