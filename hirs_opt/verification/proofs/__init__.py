"""Prove a claim for all parameters, or refute it. `docs/proofs.md` gives the method."""
