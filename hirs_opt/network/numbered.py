"""Tell apart the sites, users and base stations of registers that each count from 1."""

from collections.abc import Sequence
from dataclasses import replace

from hirs_opt.network.entries import Node, Site, Station, User

_WORDS = {Station: "base station", Site: "site", User: "user"}


def told_apart(nodes: Sequence[Node]) -> tuple[list[Node], list[str]]:
    """`nodes`, with a word before the numbers of each kind that shares one, and a note on it."""
    holders: dict[str, set[type]] = {}
    for node in nodes:
        if node.name.isdecimal():
            holders.setdefault(node.name, set()).add(type(node))
    clashing = {kind for kinds in holders.values() if len(kinds) > 1 for kind in kinds}
    found: list[Node] = []
    examples: dict[type, str] = {}
    for node in nodes:
        if type(node) in clashing and node.name in holders:
            node = replace(node, name=f"{_WORDS[type(node)]} {node.name}")
            examples.setdefault(type(node), repr(node.name))
        found.append(node)
    note = f"Tables share numbers as names, so these become {' and '.join(examples.values())}"
    return found, [f"{note}, and so on."] if examples else []
