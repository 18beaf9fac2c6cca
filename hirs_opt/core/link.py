"""The physics in NumPy: one dimensionless link, and what a budget buys.

With aligned phases and `a` active elements at amplitude α beside `p` passive ones at η, Lemma 1 is

    SNR = [(h + √(ρG)·(aα + ηp))² + (1 − ρ)·G·(aα² + η²p) + v] / (1 + r·aα²),    aα² ≤ A.

Every field and argument may be an array, so one call serves many designs or many scenarios.
`formulations/link.md` derives each formula.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from hirs_opt.core import radio
from hirs_opt.core.radio import Values as Values
from hirs_opt.core.radio import given as given
from hirs_opt.errors import InputError

MAX_ELEMENTS = 1e9

ROUNDING = 2e-15
"""Relative room for binary rounding in a floor, so that 0.3 buys three elements at 0.1."""


def capacity_of(snr: Values) -> Values:
    return np.log1p(snr) / np.log(2)


def snr_for(capacity: Values) -> Values:
    """The SNR that counts as reaching `capacity`: a hair under, so a design reaches its own."""
    return np.expm1(capacity * np.log(2)) * (1 - 1e-12)


def los_share(rician: Values) -> Values:
    """κ = K/(K + 1), the share of a hop's power that is in its line of sight."""
    finite = np.minimum(rician, 1e300)
    return finite / (finite + 1)


def path_gains(s: Any) -> tuple[Values, Values]:
    """The mean power gains of the two hops, for one antenna."""
    if s.bs_distance is None:
        raise InputError(
            "span leaves the surface's position open, and this needs it fixed. Give position, "
            "such as the one that solve finds."
        )
    return (
        given(s.bs_gain, radio.gain_over(s, "bs", s.bs_distance)),
        given(s.user_gain, radio.gain_over(s, "user", s.user_distance)),
    )


def reflection_of(s: Any) -> Values:
    """η, the amplitude with which a passive element reflects."""
    return given(s.reflection_loss, 1.0) ** -0.5


def direct_los(antennas: Values, rician: Values) -> Values:
    """The share of a direct link that adds in phase: none, beside a beam aimed at the surface."""
    return los_share(rician) * (antennas == 1)


@dataclass(frozen=True)
class Hops:
    """Each hop's mean power gain g and line-of-sight share κ, after the base station's beam."""

    bs_gain: Values
    user_gain: Values
    bs_los: Values
    user_los: Values
    incident_power: Values
    """The watts that one element amplifies: P_B·g_BI + σI²."""

    @classmethod
    def of(cls, s: Any) -> Self:
        bs_gain, user_gain = path_gains(s)
        bs_los = los_share(given(s.rician_bs, s.rician))
        beam = radio.beam(s.bs_antennas, bs_los)
        return cls(
            bs_gain=bs_gain * beam,
            user_gain=user_gain,
            bs_los=s.bs_antennas * bs_los / beam,
            user_los=los_share(given(s.rician_user, s.rician)),
            incident_power=s.tx_power * bs_gain * beam + s.amplifier_noise,
        )


@dataclass(frozen=True)
class _Batch:
    """A record whose fields are scalars, or flat arrays with an entry for each scenario."""

    def size(self) -> int:
        return np.broadcast(*(getattr(self, field.name) for field in fields(self))).size

    def take(self, index: Any) -> Self:
        """The scenarios at `index`."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{key: v[index] for key, v in values.items() if np.ndim(v)})


@dataclass(frozen=True)
class Link(_Batch):
    """The seven numbers that decide a design's SNR, and the bounds on α."""

    gain: Values
    """G, the SNR through one element at α = 1."""
    noise: Values
    """r, the noise from one amplifier at α = 1, over the receiver's own."""
    power: Values
    """A, the most Σα² that the amplification power feeds."""
    coherence: Values
    """ρ, the share of reflected power that adds in phase."""
    direct: Values
    """h, the direct link's line-of-sight amplitude."""
    direct_scatter: Values
    """v, the direct link's scattered power."""
    alpha_min: Values
    alpha_max: Values
    full_power: bool = False
    """Whether Σα² = A is imposed, as in P4."""
    reflection: Values = 1.0
    """η, a passive element's amplitude."""

    @classmethod
    def of(cls, s: Any) -> Self:
        """The link of a scenario, or of any object whose scenario keys are flat arrays."""
        hops = Hops.of(s)
        quantisation = np.sinc(2.0 ** -given(s.phase_bits, np.inf)) ** 2
        direct_snr = s.tx_power * given(s.direct_gain, 0.0) / s.receiver_noise
        in_phase = direct_los(s.bs_antennas, s.rician_direct)
        return cls(
            gain=s.tx_power * hops.bs_gain * hops.user_gain / s.receiver_noise,
            noise=s.amplifier_noise * hops.user_gain / s.receiver_noise,
            power=s.amplification_power / hops.incident_power,
            coherence=hops.bs_los * hops.user_los * quantisation,
            direct=np.sqrt(in_phase * direct_snr),
            direct_scatter=(1 - in_phase) * direct_snr,
            alpha_min=s.alpha_min,
            alpha_max=s.alpha_max,
            reflection=reflection_of(s),
        )

    def at_full_power(self) -> Self:
        """The link as P4 and P5 see it: all the power is used, and α has no bounds."""
        return replace(self, alpha_min=0.0, alpha_max=np.inf, full_power=True)

    @property
    def coherent(self) -> Values:
        """√(ρG), the amplitude that one element adds in phase at α = 1."""
        return np.sqrt(self.coherence * self.gain)

    @property
    def scattered(self) -> Values:
        """(1 − ρ)·G, the power that one element scatters at α = 1."""
        return (1 - self.coherence) * self.gain

    def signal(self, amplitude_sum: Values, power_sum: Values) -> Values:
        """Mean signal over receiver noise, from Σα and Σα² over all elements (passive: α = η)."""
        in_phase = self.direct + self.coherent * amplitude_sum
        return in_phase**2 + self.scattered * power_sum + self.direct_scatter

    def passive_sums(self, p: Any) -> tuple[Any, Any]:
        """What `p` passive elements add to Σα and to Σα². `p` may be a model's variable."""
        return self.reflection * p, self.reflection**2 * p

    def snr(self, a: Values, p: Values, alpha: Values) -> Values:
        gain_sum, (amplitude, power) = a * alpha**2, self.passive_sums(p)
        return self.signal(a * alpha + amplitude, gain_sum + power) / (1 + self.noise * gain_sum)

    def most_active(self) -> Values:
        """How many elements the power can feed at α_min."""
        with np.errstate(divide="ignore", invalid="ignore"):
            fed = np.floor(np.divide(self.power, self.alpha_min**2) * (1 + ROUNDING))
        return np.where(self.power > 0, fed, 0.0)[()]

    def alpha_range(self, a: Values) -> tuple[Values, Values]:
        """The least and greatest α for `a` elements, where `a` is at most `most_active()`."""
        at_full_power = np.sqrt(self.power / np.maximum(a, 1))
        high = np.maximum(np.minimum(at_full_power, self.alpha_max), self.alpha_min)
        return high if self.full_power else self.alpha_min, high

    def best_alpha(self, a: Values, p: Values) -> Values:
        """The α that maximises SNR: its one stationary point, clipped to `alpha_range`."""
        # SNR = (c2·α² + c1·α + c0)/(1 + q·α²) is stationary where q·c1·α² − 2·b·α − c1 = 0.
        coherent, scattered = self.coherent, self.scattered
        amplitude, power = self.passive_sums(p)
        rest, step = self.direct + coherent * amplitude, coherent * a
        c0, c1 = rest**2 + scattered * power + self.direct_scatter, 2 * rest * step
        q = self.noise * a
        b = step**2 + scattered * a - q * c0
        total = np.abs(b) + np.sqrt(
            b**2 + q * c1**2
        )  # Both forms of the root, free of cancellation.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            stationary = np.where(b > 0, total / (q * c1), c1 / total)
        low, high = self.alpha_range(a)
        return np.minimum(np.fmax(stationary, low), high)  # 0/0 means α has no effect.

    def best_snr(self, a: Values, p: Values) -> Values:
        return self.snr(a, p, self.best_alpha(a, p))

    def need(self, a: Values, snr: Values) -> Values:
        """The least whole number of passive elements with which `a` active ones reach `snr`."""
        return np.maximum(np.ceil(self.shortfall(a, snr)), 0.0)

    def shortfall(self, a: Values, snr: Values) -> Values:
        """`need` as a real number, which is negative where `a` elements alone exceed `snr`."""
        coherent, scattered = self.coherent, self.scattered
        low, high = self.alpha_range(a)

        # Signal − snr·noise is a parabola in α. If it opens downwards, its top gives the best α.
        penalty = snr * self.noise - scattered
        curvature = penalty - coherent**2 * a
        has_top = curvature > 0
        curvature = np.where(has_top, curvature, 1.0)
        boost = np.where(has_top, penalty / curvature, 1.0)
        p = self._passive_for(boost, self.direct, self.direct_scatter - snr)
        top = coherent * (self.direct + coherent * self.reflection * np.maximum(p, 0)) / curvature
        alpha = np.clip(np.where(has_top, top, high), low, high)

        rest = self.direct_scatter - snr - penalty * a * alpha**2
        return self._passive_for(1.0, self.direct + coherent * a * alpha, rest)

    def _passive_for(self, weight: Values, amplitude: Values, rest: Values) -> Values:
        """The larger root p of weight·(amplitude + √(ρG)·ηp)² + (1 − ρ)·G·η²p + rest = 0."""
        coherent = self.coherent * self.reflection
        c2 = weight * coherent**2
        c1 = 2 * weight * amplitude * coherent + self.scattered * self.reflection**2
        c0 = weight * amplitude**2 + rest
        total = c1 + np.sqrt(np.maximum(c1**2 - 4 * c2 * c0, 0))
        return -2 * c0 / np.where(total > 0, total, np.inf)


@dataclass(frozen=True)
class Budget(_Batch):
    """What may be spent, what each element costs, and how many fit on the surface."""

    total: Values
    active_cost: Values
    passive_cost: Values
    max_elements: Values = np.inf

    @classmethod
    def of(cls, s: Any) -> Self:
        return cls(s.budget, s.active_cost, s.passive_cost, given(s.max_elements, np.inf))

    def cost(self, a: Values, p: Values) -> Values:
        return a * self.active_cost + p * self.passive_cost

    def most_active(self, p: Values = 0) -> Values:
        """How many active elements go with `p` passive ones."""
        return self._fill(p, self.passive_cost, self.active_cost)

    def most_passive(self, a: Values) -> Values:
        """How many passive elements go with `a` active ones, for `a` up to `most_active()`."""
        return self._fill(a, self.active_cost, self.passive_cost)

    def _fill(self, bought: Values, at_cost: Values, next_cost: Values) -> Values:
        left = np.maximum(self.total * (1 + ROUNDING) - bought * at_cost, 0)
        return np.minimum(np.floor(left / next_cost), self.max_elements - bought)
