"""The two simulators against each other, against quadrature, and against tests/oracle.py."""

import math
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import hirs_opt as ho
from hirs_opt.channel import elements, sampler
from hirs_opt.channel.correlation import IsotropicField
from hirs_opt.channel.simulation import disagreement, quick_estimate
from hirs_opt.core.design import Design
from tests import oracle

NOISY = {"amplifier_noise": "-50 dBm", "user_distance": 2}
DIRECT = {"direct_gain": "-95 dB", "rician_direct": 2}
CASES = [
    ({}, 20, 30, 5),
    ({"rician": 0}, 20, 30, 5),
    ({"rician": 0}, 1, 0, 25),
    ({"rician": 0}, 0, 1, 1),
    ({"rician": 1}, 1, 40, 25),
    ({"rician": 1}, 2, 2, 3),
    ({"rician": 1}, 37, 0, 10),
    ({"rician": 1}, 0, 50, 1),
    ({"rician_bs": 0, "rician_user": 20}, 8, 16, 4),
    ({"rician_bs": 20, "rician_user": 0}, 8, 16, 4),
    ({"rician_bs": "los", "rician_user": 0.5}, 3, 9, 6),
    ({"rician_bs": 0.5, "rician_user": "los"}, 3, 9, 6),
    (NOISY | {"rician": 1}, 1, 60, 25),
    (NOISY | {"rician": 0}, 4, 0, 25),
    (NOISY | {"rician_bs": 5, "rician_user": 0.2}, 2, 20, 12),
    (DIRECT | {"rician": 1}, 4, 20, 5),
    (DIRECT | {"rician": 0}, 0, 0, 1),
    ({"bs_antennas": 4, "rician": 0.3}, 5, 10, 3),
    ({"bs_antennas": 3, "rician": 0}, 1, 5, 8),
    ({"bs_exponent": 2.2, "user_gain": "-50 dB", "array_columns": 3}, 7, 11, 2),
]


def loud(**keys):
    """A few elements need a strong transmitter for the SNR to matter."""
    return ho.Scenario(tx_power="45 dBm", **keys)


def agree(one, other, name="capacity", width="half_width"):
    """Two half-widths of the difference are 3.9 standard errors: a false alarm in 10,000."""
    room = 2 * math.hypot(getattr(one, width), getattr(other, width))
    return getattr(one, name) == pytest.approx(getattr(other, name), rel=1e-12, abs=room)


@pytest.mark.parametrize("case", range(len(CASES)))
def test_the_simulators_agree_in_mean_and_in_distribution(case):
    keys, a, p, alpha = CASES[case]
    s, design, draws = loud(**keys), Design(a, p, alpha), 10_000
    fast = ho.simulate(s, a, p, alpha, draws=draws, seed=case)
    slow = ho.simulate(s, a, p, alpha, draws=draws, seed=100 + case, method="elements")
    assert (fast.method, slow.method) == ("sampler", "elements")
    assert agree(fast, slow)
    for power in ("signal_power", "noise_power", "amplification_power"):
        assert agree(fast, slow, power, f"{power}_half_width")

    rng = np.random.default_rng(case)
    one = sampler.draw(s, design, rng, draws)
    other = elements.Surface(s, a, p).draw(design, rng, draws)
    assert stats.ks_2samp(one[0] / one[1], other[0] / other[1]).pvalue > 1e-3


@pytest.mark.parametrize("method", ["sampler", "elements"])
@pytest.mark.parametrize("keys", [{}, {"bs_antennas": 5}, DIRECT | {"rician_direct": "los"}])
def test_line_of_sight_equals_the_formula(method, keys):
    s = ho.Scenario(rician="los", **keys)
    found = ho.simulate(s, 60, 141, 7, draws=50, method=method)
    assert found.capacity == pytest.approx(oracle.capacity(s, 60, 141, 7), abs=1e-12)
    assert found.approximation == pytest.approx(found.capacity, abs=1e-12)
    assert found.half_width < 1e-12


@pytest.mark.parametrize(
    "keys",
    [
        {"bs_exponent": 2.7, "user_exponent": 2.3},
        {"bs_gain": "-60 dB", "user_gain": "-45 dB"},
        {"bs_antennas": 6},
        {"phase_bits": 1},
        {"phase_bits": 2},
        DIRECT,
        DIRECT | {"phase_bits": 1},
    ],
)
def test_mean_powers_confirm_each_physical_extension(keys):
    s = loud(rician_bs=2, rician_user=4, amplifier_noise="-45 dBm", **keys)
    found = ho.simulate(s, 6, 18, 3, draws=20_000, method="elements")
    noise = s.receiver_noise + s.amplifier_noise * oracle.hops(s)[1] * 6 * 3**2
    expected = {
        "signal_power": (2 ** oracle.capacity(s, 6, 18, 3) - 1) * noise,
        "noise_power": noise,
        "amplification_power": 6 * 3**2 * oracle.incident(s),
    }
    for name, value in expected.items():
        room = 2 * getattr(found, f"{name}_half_width")
        assert getattr(found, name) == pytest.approx(value, rel=0, abs=room)
        assert room < 0.02 * value


@pytest.mark.parametrize(("bits", "factor"), [(1, 0.4053), (2, 0.8106), (3, 0.9496)])
def test_random_phase_errors_lose_wu_and_zhangs_factor(bits, factor):
    s = ho.Scenario(rician="los")
    coarse = ho.simulate(s.replace(phase_bits=bits), 0, 4000, draws=100)
    ratio = coarse.signal_power / ho.simulate(s, 0, 4000, draws=2).signal_power
    assert ratio == pytest.approx(factor, abs=0.005)


def test_a_fixed_geometry_has_patterned_phase_errors():
    """In the specular direction every element needs the same phase, so one bit loses nothing."""
    s = ho.Scenario(rician="los", user_azimuth=30, user_elevation=75, phase_bits=1)
    found = ho.simulate(s, 0, 400, draws=4, phase_errors="geometry")
    assert found.capacity == pytest.approx(oracle.capacity(s.replace(phase_bits=None), 0, 400, 0))
    assert found.capacity > found.approximation + 1


def test_unequal_elements_under_line_of_sight():
    """The expected value is the paper's SNR, summed by hand over two elements."""
    s = loud(rician="los", **NOISY)
    found = ho.simulate(s, 2, 3, [2, 5], bs_scale=[4, 1], user_scale=[1, 9], draws=2)
    g1, g2, *_ = oracle.hops(s)
    noise = s.receiver_noise + s.amplifier_noise * g2 * (4 + 25 * 9)
    assert found.method == "elements"
    assert 2**found.capacity - 1 == pytest.approx(s.tx_power * g1 * g2 * (4 + 15 + 3) ** 2 / noise)
    drawn = s.tx_power * g1 * (4 * 4 + 25) + s.amplifier_noise * 29
    assert found.amplification_power == pytest.approx(drawn)


def rician_link(n_passive, factor):
    """A passive surface whose user hop is steady: its SNR is a scaled noncentral χ²."""
    s = ho.Scenario(rician_bs=factor, rician_user="los", tx_power="35 dBm")
    g1, g2, los, _ = oracle.hops(s)
    scale = s.tx_power * g1 * g2 / s.receiver_noise * n_passive * (1 - los) / 2
    return s, stats.ncx2(2, 2 * n_passive * factor, scale=scale)


@pytest.mark.parametrize(
    ("n_passive", "options"),
    [
        (2000, {"precision": 1e-3}),
        (2000, {"precision": 8e-5}),
        (2000, {"draws": 30}),
        (3, {"draws": 2000}),
    ],
)
def test_the_interval_covers_the_quadrature_value_95_times_in_100(n_passive, options):
    s, snr = rician_link(n_passive, 1)
    exact = snr.expect(lambda x: np.log2(1 + x), lb=snr.ppf(1e-13), ub=snr.isf(1e-13))
    runs = [ho.simulate(s, 0, n_passive, seed=seed, **options) for seed in range(600)]
    covered = np.mean([abs(run.capacity - exact) <= run.half_width for run in runs])
    assert covered == pytest.approx(0.95, abs=0.027)  # Three binomial standard errors.
    assert max(run.half_width for run in runs) <= options.get("precision", math.inf)


@pytest.mark.parametrize("method", ["sampler", "elements"])
def test_rayleigh_capacity_equals_its_integral(method):
    """Given Q ~ Gamma(a), the SNR is exponential, and E ln(1 + m·X) = U(1, 1, 1/m)."""
    s, a, alpha = loud(rician=0, **NOISY), 3, 20
    g1, g2, *_ = oracle.hops(s)

    def given(q):
        noise = s.receiver_noise + s.amplifier_noise * g2 * alpha**2 * q
        mean = s.tx_power * g1 * g2 * alpha**2 * q / noise
        return special.hyperu(1, 1, 1 / mean) * stats.gamma.pdf(q, a) / math.log(2)

    found = ho.simulate(s, a, 0, alpha, method=method)
    exact = integrate.quad(given, 0, 60)[0]
    assert found.capacity == pytest.approx(exact, abs=2 * found.half_width)


def test_outage_equals_the_noncentral_chi_square_law():
    s, snr = rician_link(10, 0.5)
    found = ho.simulate(s, 0, 10, rate=math.log2(1 + snr.ppf(0.1)))
    assert found.outage == pytest.approx(0.1, abs=2 * found.outage_half_width)
    assert found.outage_half_width == pytest.approx(1.96 * math.sqrt(0.09 / 1e5), rel=0.03)
    assert ho.simulate(s, 0, 10, draws=10).outage is None


@pytest.mark.parametrize("method", ["sampler", "elements"])
def test_a_seed_fixes_the_result(method):
    runs = [ho.simulate(ho.Scenario(), 5, 5, draws=99, seed=n, method=method) for n in (1, 1, 2)]
    assert runs[0] == runs[1]
    assert runs[0].capacity != runs[2].capacity


@pytest.mark.parametrize(("method", "draws"), [("sampler", 20_000), ("elements", 2000)])
def test_memory_does_not_grow_with_the_draws(method, draws):
    def peak(count):
        tracemalloc.start()
        ho.simulate(ho.Scenario(), 20, 30, draws=count, method=method)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(20 * draws) < 1.1 * peak(draws) < 20e6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 1}, "draws"),
        ({"draws": 2.5}, "whole"),
        ({"seed": -1}, "seed"),
        ({"precision": 0}, "precision"),
        ({"rate": "fast"}, "rate"),
        ({"method": "element"}, "elements"),
        ({"phase_errors": "fixed"}, "geometry"),
        ({"alpha": [1, 2, 3]}, "2 values"),
        ({"alpha": [1, 2], "method": "sampler"}, "common"),
        ({"n_passive": 10**8, "method": "elements"}, "too many"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ho.InputError, match=message):
        ho.simulate(ho.Scenario(), **{"n_active": 2, "n_passive": 3} | options)


def test_the_warning_appears_only_where_lemma_1_is_off():
    """Rayleigh fading costs Euler's constant over ln 2, or 0.83 bit/s/Hz, at high SNR."""
    fine, faded = ho.solve(ho.Scenario()), ho.solve(ho.Scenario(rician=0))
    assert disagreement(fine, quick_estimate(fine)) == []
    assert "is 0.8" in disagreement(faded, quick_estimate(faded))[0]
    assert disagreement(faded, None) == []


def test_the_quick_estimate_honours_amplitudes_and_transmit_power():
    s, alphas = ho.Scenario(rician="los"), np.array([1.0, 20.0])
    result = replace(ho.evaluate(s, 2, 3, alphas), alphas=alphas, power_transmitted=10.0)
    expected = ho.evaluate(s.replace(tx_power="10 W"), 2, 3, alphas).capacity
    assert quick_estimate(result).capacity == pytest.approx(expected, abs=1e-12)


def test_the_quick_estimate_gives_way_as_the_surface_grows():
    sizes = (1000, 50_000, 10**8)
    small, large, huge = (ho.evaluate(ho.Scenario(phase_bits=2), 0, p) for p in sizes)
    assert quick_estimate(small).draws > quick_estimate(large).draws >= 8
    assert quick_estimate(huge) is None


def test_simulating_loads_no_heavy_library():
    script = (
        "import sys, hirs_opt as ho; ho.simulate(ho.Scenario(), 5, 5, draws=8);"
        "print(*{'scipy', 'cvxpy', 'pyomo', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "\n"


def test_samples_are_the_draws_behind_the_quantile_and_the_outage():
    s, design = ho.Scenario(rician=0), (57, 15, 20)
    found = ho.simulate(s, *design, quantile="1 %", samples=True, rate=2, draws=30_000)
    assert found.samples.shape == (30_000,)
    assert found.quantile == np.quantile(found.samples, 0.01)
    assert found.outage == np.mean(found.samples < 2)
    plain = ho.simulate(s, *design, draws=30_000)
    assert (plain.capacity, plain.samples, plain.quantile) == (found.capacity, None, None)
    assert f"{found.quantile:.4f} ±" in str(found) and "<table>" in found._repr_html_()


@pytest.mark.parametrize(("share", "draws"), [(0.01, 1000), (0.5, 500), (0.95, 4000)])
def test_the_quantiles_interval_covers(share, draws):
    """With one Rayleigh hop and one steady, a passive surface's SNR is exponential."""
    s = ho.Scenario(rician_bs="los", rician_user="rayleigh")
    exact = np.log2(1 - np.log(1 - share) * (2 ** oracle.capacity(s, 0, 900, 0) - 1))
    runs = [ho.simulate(s, 0, 900, quantile=share, draws=draws, seed=seed) for seed in range(150)]
    errors = np.array([abs(r.quantile - exact) / r.quantile_half_width for r in runs])
    assert np.mean(errors <= 1) >= 0.94 and np.mean(errors <= 0.4) < 0.9


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"quantile": 0.001, "draws": 500}, "draws=10000"),
        ({"quantile": 0.999, "draws": 500}, "draws=10000"),
        ({"quantile": 1e-9}, "needs at least 10,000,000,000"),
        ({"quantile": 5}, "write 0.01"),
        ({"samples": 1000}, "draws"),
        ({"samples": True, "draws": 10**9}, "20,000,000"),
        ({"correlation": "isotropc"}, "isotropic"),
        ({"correlation": np.eye(2)}, "isotropic"),
        ({"correlation": "isotropic", "method": "sampler"}, "elements"),
    ],
)
def test_bad_options_name_the_remedy(options, remedy):
    with pytest.raises(ho.InputError, match=remedy):
        ho.simulate(ho.Scenario(), 5, 5, **options)


@pytest.mark.parametrize(
    ("size", "columns", "spacing", "factor"),
    [
        (1600, 40, 1 / 8, 18.403258),  # tr(R²)/N, from the full matrix.
        (1600, 40, 1 / 4, 5.493008),
        (47, 3, 8.0, None),
        (47, 300, 1 / 4, None),
        (1, 1, 1 / 4, 1),
    ],
)
def test_the_isotropic_field_has_the_sinc_correlation(size, columns, spacing, factor):
    field = IsotropicField(ho.Scenario(array_columns=columns, element_spacing=0.05 * spacing), size)
    root = field.shape(np.eye(field.inputs))
    y, x = np.divmod(np.arange(size), columns)
    expected = np.sinc(2 * spacing * np.hypot(x[:, None] - x, y[:, None] - y))
    assert np.abs(root.T @ root - expected).max() < 1e-12
    assert factor is None or np.sum(expected**2) / size == pytest.approx(factor, abs=1e-6)


def test_correlation_multiplies_the_scattered_signal_and_no_other_power():
    s = ho.Scenario(rician=0, user_azimuth=30, user_elevation=75)  # Every phase shift is equal.
    y, x = np.divmod(np.arange(100), 10)
    factor = np.sum(np.sinc(np.hypot(x[:, None] - x, y[:, None] - y) / 2) ** 2) / 100
    plain = ho.simulate(s, 100, 100, 10, draws=400_000)
    found = ho.simulate(s, 100, 100, 10, draws=10_000, correlation="isotropic")
    for name, ratio in (("signal_power", factor), ("noise_power", 1), ("amplification_power", 1)):
        width = getattr(found, f"{name}_half_width")
        assert getattr(found, name) == pytest.approx(ratio * getattr(plain, name), abs=2 * width)
    assert found.signal_power_half_width < 0.03 * found.signal_power
