"""The paper's channel, element by element and antenna by antenna, in physical units.

It uses none of the reductions in `core/link.py`, and so can test them.
"""

import numpy as np

from hirs_opt.channel.geometry import Complexes, line_of_sight
from hirs_opt.channel.sampler import complex_normals
from hirs_opt.core.design import Design
from hirs_opt.core.link import Values, given, los_share, path_gains
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats

MOST_ELEMENTS = 1_500_000
"""One draw of a larger surface would not fit in 500 MB."""

_CHUNK = 2**15


def work(s: Scenario, n_elements: int) -> int:
    """The cost of one draw, in random numbers: the hops, and about as much again for phases."""
    return (n_elements + 1) * (s.bs_antennas + 1 + 2 * (s.phase_bits is not None))


class Surface:
    """Both hops and the phase shifts of every element, the active ones first.

    Quantised phases err as the array's geometry dictates if `patterned`. Otherwise each element
    has a random phase offset in each draw, which makes the errors independent and uniform. If
    `correlated`, the scattering is isotropic within each sub-surface.
    """

    def __init__(
        self,
        s: Scenario,
        n_active: int,
        n_passive: int,
        patterned: bool = False,
        correlated: bool = False,
    ) -> None:
        self.size = n_active + n_passive
        if self.size > MOST_ELEMENTS:
            raise InputError(
                f"{self.size} elements are too many to simulate one by one; the limit is "
                f"{MOST_ELEMENTS}. Without phase_bits, and with a common α, any size works."
            )
        self.chunk = max(_CHUNK // (self.size + 1), 1)
        self._s, self._patterned = s, patterned
        self._bs_los, self._user_los = line_of_sight(s, n_active, n_passive)
        self._aligned = self._user_los / self._bs_los
        passive = (s.reflection_loss or 1.0) ** -0.5
        self._reflection = np.repeat([1.0, passive], [n_active, n_passive])
        self._fields = []
        if correlated:
            from hirs_opt.channel.correlation import IsotropicField  # It loads SciPy.

            self._fields = [IsotropicField(s, size) for size in (n_active, n_passive) if size]

    def _scatter(self, rng: np.random.Generator, count: int) -> Complexes:
        if self._fields:
            return np.hstack([field.draw(rng, count) for field in self._fields])
        return complex_normals(rng, count, self.size)

    def hops(self, rng: np.random.Generator, count: int) -> tuple[Complexes, Complexes, Complexes]:
        """h_BI·w, h_IUᴴ·Φ and the direct link, with a row for each draw. Φ has α = 1 and η."""
        s = self._s
        bs_gain, user_gain = path_gains(s)
        fading = given(s.rician_user, s.rician)
        user = _rician(self._user_los, self._scatter(rng, count), fading, user_gain)
        steady = s.rician_direct if s.bs_antennas == 1 else 0.0  # A beam aimed elsewhere scatters.
        direct = _rician(1.0, complex_normals(rng, count, 1), steady, s.direct_gain or 0.0)

        # A half-wavelength linear array, with its beam w matched to the line of sight.
        step = np.pi * np.cos(np.radians(s.bs_azimuth))
        bs = np.zeros_like(user)
        for response in np.exp(-1j * step * np.arange(s.bs_antennas)):
            los = self._bs_los * response
            antenna = _rician(los, self._scatter(rng, count), given(s.rician_bs, s.rician), bs_gain)
            bs += antenna * (response.conjugate() / np.sqrt(s.bs_antennas))
        return bs, user.conj() * self._phase_shifts(rng, count) * self._reflection, direct[:, 0]

    def _phase_shifts(self, rng: np.random.Generator, count: int) -> Complexes:
        if self._s.phase_bits is None:
            return self._aligned
        offset = 0.0 if self._patterned else rng.uniform(0, 2 * np.pi, (count, self.size))
        step = 2 * np.pi / 2.0**self._s.phase_bits
        setting = step * np.round((np.angle(self._aligned) - offset) / step)
        return np.exp(1j * (setting + offset))

    def draw(self, design: Design, rng: np.random.Generator, count: int) -> Floats:
        """Rows of signal, noise and amplification power, in watts."""
        s, a = self._s, design.n_active
        bs, user, direct = self.hops(rng, count)
        bs[:, :a] *= design.alpha * np.sqrt(design.bs_scale)
        user[:, :a] *= np.sqrt(design.user_scale)
        amplitude = np.einsum("dn,dn->d", user, bs) + direct
        return np.vstack(
            [
                s.tx_power * np.abs(amplitude) ** 2,
                s.receiver_noise + s.amplifier_noise * _energy(user[:, :a] * design.alpha),
                s.tx_power * _energy(bs[:, :a]) + s.amplifier_noise * design.total(design.alpha**2),
            ]
        )


def _rician(los: Values, scattered: Complexes, factor: float, gain: float) -> Complexes:
    share = los_share(factor)
    return np.sqrt(gain * share) * los + np.sqrt(gain * (1 - share)) * scattered


def _energy(rows: Complexes) -> Floats:
    return np.sum(rows.real**2 + rows.imag**2, axis=1)
