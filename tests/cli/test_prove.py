"""The `prove` command. The verdicts are those of tests/verification/test_proofs.py."""

from pathlib import Path

import hirs_opt as ho

CLAIMS = """
import hirs_opt as ho

print("This must not reach the JSON.")
small = ho.Claim("all active", lambda s: (s.budget / s.active_cost, 0), problem="p5")
"""


def test_a_table_with_reasons_and_files(cli):
    arguments = ("prove", "--claim", "lemma3_corrected", "--claim", "lemma5", "-o", "out")
    text = cli(*arguments).stdout
    assert ["lemma5", "refuted"] in map(str.split, text.splitlines())
    assert "Fails at rician=0." in text
    assert max(map(len, text.splitlines())) <= 80
    written = sorted(path.name for path in Path("out").iterdir())
    assert written == ["lemma3_corrected.smt2", "lemma5.smt2", "lemma5.toml"]
    assert ho.Scenario.load("out/lemma5.toml") == ho.Scenario(rician=0)
    Path("out/lemma5.toml").unlink()
    assert "--force" in cli(*arguments, status=2).stderr


def test_json_for_a_claim_of_ones_own_within_a_range(cli):
    Path("mine.py").write_text(CLAIMS)
    keys = ("--range", "budget=10:8000", "--set", "active_cost=10", "--fix-rest")
    (proof,) = cli("prove", "--claims", "mine.py", *keys, "--json")["proofs"]
    assert (proof["verdict"], proof["counterexample"], proof["files"]) == ("proven", None, [])
    assert "active_cost=10" in proof["reason"]


def test_the_time_limit(cli):
    proofs = cli("prove", "--claim", "theorem1", "--time-limit", 0, "--json")["proofs"]
    assert [proof["verdict"] for proof in proofs] == ["unknown"]
    assert "time_limit" in cli("prove", "--time-limit", -1, status=2).stderr
