"""The errors that the package raises on purpose. Each message names a cause and a remedy."""

import difflib
from collections.abc import Iterable

from hirs_opt.legible import legible

_SYNONYMS = {
    "reflection_loss": "insertion_loss element_loss passive_loss reflection_efficiency "
    "reflection_coefficient reflection_amplitude",
    "tx_power": "transmit_power transmission_power bs_power source_power",
    "amplification_power": "amplifier_power irs_power ris_power surface_power",
    "receiver_noise": "noise noise_power noise_floor thermal_noise noise_variance",
    "rician": "k_factor rice_factor rician_factor fading",
    "frequency": "carrier carrier_frequency fc freq",
    "bandwidth": "bw",
    "bs_antennas": "antennas n_antennas num_antennas",
    "phase_bits": "bits quantization quantisation quantization_bits phase_resolution",
    "max_elements": "elements n_elements num_elements",
    "element_spacing": "pitch element_size cell_size",
    "element_pattern": "radiation_pattern antenna_pattern pattern",
    "max_angle": "field_of_view fov",
    "alpha_max": "max_gain max_amplitude max_amplification",
    "user_distance": "ue_distance rx_distance",
    "bs_distance": "tx_distance",
    "user_exponent": "path_loss_exponent pathloss_exponent",
    "budget": "total_cost max_cost",
    "target_capacity": "target_rate min_rate rate",
}
"""What other papers and tools call a key. Spelling alone would point these at another key."""


class HirsError(Exception):
    """The base of every error below."""

    def __str__(self) -> str:
        return legible(super().__str__())

    def __repr__(self) -> str:
        return legible(super().__repr__())


class InputError(HirsError):
    """The input is malformed, out of range, or asks a route for what it cannot do."""


class InfeasibleError(HirsError):
    """No design meets every constraint.

    `conflict` names a set of constraints that cannot hold together. `best_capacity` is the most
    that can be reached, where a capacity target is the cause.
    """

    def __init__(
        self, message: str, conflict: Iterable[str] = (), best_capacity: float | None = None
    ) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.best_capacity = best_capacity


class SolverError(HirsError):
    """A solver failed, or gave an answer that did not pass the check."""


def shown(value: object, width: int = 60) -> str:
    """A user's value as it appears in a message: quoted, escaped and short."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        text = "a huge number"
    return text if len(text) <= width else f"{text[: width - 1]}…"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest that is."""
    choices = list(known)
    spelt = str(name)[:80].lower()
    meant = {word: key for key in choices for word in _SYNONYMS.get(key, "").split()}
    meant |= {choice: choice for choice in choices}
    for words, likeness in ((meant, 0.85), (choices, 0.6)):  # A synonym must be nearly exact.
        for nearest in difflib.get_close_matches(spelt, words, n=1, cutoff=likeness):
            return InputError(f"Unknown {kind} {shown(name)}. Did you mean {meant[nearest]!r}?")
    listed = ", ".join(choices[:50]) + (", …" if len(choices) > 50 else "")
    return InputError(f"Unknown {kind} {shown(name)}. Choose from: {listed}.")
