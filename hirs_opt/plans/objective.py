"""What every objective of a plan tells the search, the models, the check and the report."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from hirs_opt.ndarrays import Floats

if TYPE_CHECKING:
    from hirs_opt.network.network import Network
    from hirs_opt.network.surfaces import Surfaces
    from hirs_opt.plans.search.candidate import Candidate
    from hirs_opt.plans.search.incumbent import Incumbent


class Measure:
    """How a plan's value is shown and judged. As it stands, it suits a user's own objective."""

    name: ClassVar[str] = "custom"
    label: ClassVar[str] = "Objective"
    unit: ClassVar[str] = ""
    """Empty for a value that is in the user's own units."""
    digits: ClassVar[str] = ".10g"
    counted_in: ClassVar[str] = "objective"
    """The unit of a gain in it, as in "bit/s/Hz for each unit of budget"."""
    absolute_gap: ClassVar[bool] = False
    """Whether a gap is in `unit`. Otherwise it is a share of the value."""


class Objective(Measure, ABC):
    """One file in `objectives/` has each, and `network/objectives.py` has its row."""

    maximised: ClassVar[bool] = True
    weighted: ClassVar[bool] = True
    """Whether the users' weights count."""
    quantity: ClassVar[str]
    """The name of the expression that the editable models optimise."""
    set_cover_obstacle: ClassVar[str | None] = None
    """Why the set cover cannot state it, if it cannot."""
    searches_levels: ClassVar[bool] = False
    """Whether it takes a set cover at each of many levels, and so no single MILP."""

    @abstractmethod
    def value(self, capacity: Floats, weight: Floats, cost: float) -> float:
        """Of a plan that costs `cost`. An unserved user's `capacity` is NaN."""

    @abstractmethod
    def search(self, incumbent: "Incumbent", known: Sequence["Candidate"]) -> None:
        """Improve `incumbent` and its bound, starting from the `known` plans."""

    def check(self, network: "Network") -> None:
        """Refuse a network on which it has no meaning."""

    def state(self, m: Any, network: "Network") -> Any:
        """Its `quantity` in terms of the MINLP `m`, unless every such model has that already."""
        raise NotImplementedError

    def to_master(self, score: float) -> float:
        """The master problem's score for a plan of this score. It rises with it."""
        return score

    def from_master(self, score: float) -> float:
        return score

    def step(self, s: "Surfaces") -> float:
        """A number of which every plan's value is a multiple, or 0 if there is none."""
        return 0.0
