"""A sweep of a network: one plan a point."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hirs_opt import api, plans
from hirs_opt.network import Network
from hirs_opt.study.rows import NETWORK_FIGURES, Row, Study, edit

_SECONDS = 300
"""The time limit of `plan`, which an edited model would otherwise lack."""


@dataclass(frozen=True)
class NetworkStudy(Study):
    """`scenario` is a network, and `options` say when each plan may stop."""

    def figures(self) -> dict[str, str]:
        return NETWORK_FIGURES

    def base(self) -> dict[str, Any]:
        keys = json.loads(json.dumps(self.scenario.to_dict()))  # As a saved table gives them back.
        return {"scenario": self.scenario.scenario.to_dict(), "network": keys}

    def _row(self, keys: Mapping[str, Any], own: Mapping[str, Any]) -> Row:
        network, method = self.scenario.replace(**keys), self.method or None
        if self.customize is None:
            plan = plans.plan(
                network, method=method, baselines=False, progress=False, **self.options
            )
        else:
            model = api.build(network, method=method)
            edit(self.customize, model, own)
            plan = model.solve(**{"time_limit": _SECONDS} | self.options)
        counted = {"n_sites": len(plan.sites), "n_served": len(plan.users) - len(plan.unserved)}
        counted |= {name: plan.sites[name].sum() for name in ("n_active", "n_passive")}
        figures = {name: getattr(plan, name) for name in self.figures() if name not in counted}
        said = [*_overridden(network, keys), *network.warnings, *plan.warnings]
        warnings = " | ".join(dict.fromkeys(said))
        return self._row_of(plan, figures | counted) | {"method": plan.method, "warnings": warnings}


def _overridden(network: Network, keys: Iterable[str]) -> Iterator[str]:
    """A warning for each key that no site or base station takes from the top of the network."""
    for kind, nodes in (("site", network.sites), ("base station", network.base_stations)):
        for key in keys:
            if key != "budget" and nodes and all(key in node.own for node in nodes):
                yield f"{key} has no effect on the sites: each {kind} has its own."
