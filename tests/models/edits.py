"""Random edits to P2, P3 and P4, and a brute force in watts that judges the verdicts.

Run `python -m tests.models.edits 2000` for a long campaign. Every other case may use the signal,
the noise and a second receiver, and every case may with `physics` after the number. Each design
that the brute force tries is a real one, so it can refute a verdict; the package's own design is
checked directly.
"""

import math
import sys
from collections import Counter
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

import hirs_opt as ho
from tests import oracle

COUNTS = np.unique(np.r_[np.arange(61), np.round(np.geomspace(61, 1e8, 70))])
GIANTS = np.r_[0, 1, 7, 60, np.outer([2.0**70, 2.0**100], [1, 3, 4]).ravel()]
ON_COUNTS = ("n_active", "n_passive", "cost", "mix")
ON_ALPHA = ("gain_sum", "amplification_power", "capacity", "snr")
ON_POWERS = ("alpha_sum", "signal_power", "noise_power")
ON_RECEIVER = ("eve.signal_power", "eve.noise_power", "eve.snr", "eve.capacity")
OWN_GOALS = [("secrecy", 1), ("impaired", 1), ("eve.signal_power", 1), ("eve.snr", -1)]
OWN_GOALS += [("signal_power", 1), ("alpha_sum", 1), ("noise_power", -1)]
IMPAIRMENT = 0.01


class Row(NamedTuple):
    quantity: str
    low: float = -math.inf
    high: float = math.inf


@cache
def eavesdropper(s):
    """Arguments for `add_receiver` that the scenario decides, and its link as a scenario."""
    rng = np.random.default_rng(int(1e3 * (s.bs_distance + s.user_distance + s.budget)))
    given = {"gain": oracle.hops(s)[1] * 10 ** rng.uniform(-3, 2), "aligned": rng.random() < 0.5}
    given["gain"] = min(given["gain"], 1)
    keys = {"user_gain": given["gain"], "direct_gain": None}
    if rng.random() < 0.3:
        given["noise"] = f"{rng.uniform(-120, -70):.1f} dBm"
        keys["receiver_noise"] = ho.watts(given["noise"])
    if rng.random() < 0.3:
        given["rician"] = keys["rician_user"] = 10 ** rng.uniform(-1, 2)
    if not given["aligned"]:  # Random phases add as powers, as if the hop had no line of sight.
        keys["rician_user"] = 0.0
    return given, s.model_copy(update=keys)


def reception(s, a, p, gain_sum):
    capacity = oracle.capacity(s, a, p, np.sqrt(gain_sum / np.maximum(a, 1)))
    snr = np.expm1(capacity * math.log(2))
    noise = s.receiver_noise + s.amplifier_noise * oracle.hops(s)[1] * gain_sum
    return {"signal_power": snr * noise, "noise_power": noise, "snr": snr, "capacity": capacity}


def quantities(s, a, p, gain_sum):
    a, p, gain_sum = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (a, p, gain_sum)))
    user, eve = (reception(link, a, p, gain_sum) for link in (s, eavesdropper(s)[1]))
    return {
        **user,
        **{f"eve.{name}": value for name, value in eve.items()},
        "secrecy": user["capacity"] - eve["capacity"],
        "impaired": user["snr"] / (1 + IMPAIRMENT * user["snr"]),
        "alpha_sum": np.sqrt(a * gain_sum),
        "n_active": a,
        "n_passive": p,
        "gain_sum": gain_sum,
        "elements": a + p,
        "cost": s.active_cost * a + s.passive_cost * p,
        "mix": p - 3 * a,
        "amplification_power": gain_sum * oracle.incident(s),
        "power_if_any": np.where(a > 0, gain_sum * oracle.incident(s), np.nan),
        "alpha_squared": np.where(a > 0, gain_sum / np.maximum(a, 1), np.nan),
    }


def meets(values, rows, room=0.0):
    allowed = True
    for name, low, high in rows:
        exact = name in ("elements", *ON_COUNTS)
        give = 1e-12 if exact or not room else room
        near_zero = 1e-10 * (name.endswith("capacity") and room > 0)  # The rounding of 1 + SNR.
        allowed &= ~(values[name] < low - give * abs(low) - near_zero)
        allowed &= ~(values[name] > high + give * abs(high) + near_zero)
    return allowed


def designs(s, rows, counts=COUNTS):
    """Designs that meet `rows`, among many counts, each at the values of Σα² that matter."""
    ends = [end for row in rows for end in row[1:] if math.isfinite(end)]
    near = [n + d for row in rows for end in row[1:] if math.isfinite(end) for d in (-1, 0, 1)
            for n in (math.floor(end), end // s.active_cost, end // s.passive_cost)
            if row.quantity in ON_COUNTS and n + d >= 0]  # fmt: skip
    near += [(n - end) // 3 + 1 for n in near for row in on(rows, "mix") for end in row[1:]
             if end in ends and end <= n]  # fmt: skip
    counts = np.unique(np.r_[counts, near])
    a, p = (x.ravel() for x in np.meshgrid(counts, counts))
    keep = np.broadcast_to(meets(quantities(s, a, p, a), on(rows, "elements", *ON_COUNTS)), a.shape)
    a, p = a[keep], p[keep]

    low, high = np.zeros(len(a)), np.where(a > 0, 1e24 if counts is COUNTS else 1e60, 0)
    for name, per in {"gain_sum": 1, "amplification_power": 1 / oracle.incident(s)}.items():
        for row in on(rows, name):
            low, high = np.maximum(low, row.low * per), np.minimum(high, row.high * per)
    for row in on(rows, "power_if_any"):
        full = (a > 0) * row.low / oracle.incident(s)
        low, high = np.maximum(low, full), np.minimum(high, full)
    for row in on(rows, "alpha_squared"):
        low = np.maximum(low, a * max(row.low, 0))
        high = np.minimum(high, a * min(row.high, 1e60))
    a, p, low, high = (x[low <= high] for x in (a, p, low, high))

    def capacity(log_sum):
        return oracle.capacity(s, a, p, np.sqrt(np.exp(log_sum) / np.maximum(a, 1)) * (a > 0))

    # Capacity has one peak in Σα², and meets each level at most once on either side of it.
    left, right = (
        np.log(np.maximum(x, 1e-24 if counts.max() < 1e20 else 1e-45)) for x in (low, high)
    )
    x, y = left, right
    for _ in range(45):
        u, v = x + 0.382 * (y - x), x + 0.618 * (y - x)
        rising = capacity(u) < capacity(v) + 1e-14 * (v < 0)
        x, y = np.where(rising, u, x), np.where(rising, y, v)
    tried = [left, right, x]
    levels = {end for row in on(rows, "capacity") for end in row[1:] if end in ends}
    levels |= {math.log2(1 + end) for row in on(rows, "snr") for end in row[1:] if end in ends}
    for level, outer in ((level, outer) for level in levels for outer in (left, right)):
        inner = x
        for _ in range(55):
            middle = (inner + outer) / 2
            above = capacity(middle) >= level
            inner, outer = np.where(above, middle, inner), np.where(above, outer, middle)
        tried.append(inner)
    for name, *limits in on(rows, "impaired", *ON_POWERS, *ON_RECEIVER):
        for level in filter(math.isfinite, limits):
            tried += crossing(
                lambda t, n=name: quantities(s, a, p, np.exp(t))[n], level, left, right
            )
    tried += list(np.linspace(left, right, 7)[1:-1])
    values = quantities(s, a, p, np.clip(np.exp(tried), low, high))
    allowed = np.broadcast_to(meets(values, rows), values["cost"].shape)
    return {name: column[allowed] for name, column in values.items()}


def crossing(function, level, left, right):
    """Two points close together, on either side of a place where `function` passes `level`."""
    starts_below = function(left) < level
    for _ in range(36):
        middle = (left + right) / 2
        same = (function(middle) < level) == starts_below
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return [left, right]


def on(rows, *names):
    return [row for row in rows if row.quantity in names]


def built(rng, s):
    """A model of some kind, its rows by name, and the quantities that edits may use."""
    rows = {
        "power": Row("amplification_power", high=s.amplification_power),
        "alpha_min": Row("alpha_squared", low=s.alpha_min**2),
        "alpha_max": Row("alpha_squared", high=s.alpha_max**2),
    }
    problem = rng.choice(["p2", "p3", "p4"], p=[0.7, 0.2, 0.1])
    if problem == "p3":  # Edits treat all elements alike, so by convexity a common α is best.
        a, p = int(rng.integers(1, 30)), int(rng.integers(60))
        given = [Row("n_active", a, a), Row("n_passive", p, p)]
        return ho.build(s, "p3", n_active=a, n_passive=p), rows, given, ON_ALPHA
    if problem == "p4":
        rows = {"power": Row("power_if_any", s.amplification_power, s.amplification_power)}
    rows["budget"] = Row("cost", high=s.budget)
    if s.max_elements is not None:
        rows["max_elements"] = Row("elements", high=s.max_elements)
    method, target = rng.choice(["minlp", "milp"], p=[0.75, 0.25]), None
    if rng.random() < 0.2:
        target = oracle.best(s, problem) * rng.uniform(0.3, 1.3)
        rows["target"] = Row("capacity", low=target)
    m = ho.build(s, problem, method, target_capacity=target)
    return m, rows, [], ON_COUNTS + ON_ALPHA * (method == "minlp")


def random_edits(seed, physics=False):
    """An edited model, its rows by name, those that are given, and its (objective, sign)."""
    draw = oracle.random_street if physics and seed % 4 == 3 else oracle.random_scenario
    rng, s = np.random.default_rng([seed, 1]), draw(seed, most=60)
    m, rows, given, names = built(rng, s)
    if physics := physics and not given and "snr" in names:
        m.add_receiver("eve", **eavesdropper(s)[0])
        names = (*names, "impaired", *ON_POWERS, *ON_POWERS, *ON_RECEIVER, *ON_RECEIVER)
    for name in list(rows):
        if rng.random() < 0.3:
            m.drop_constraint(name)
            del rows[name]

    def expression(name):
        if name == "secrecy":
            return m.capacity - expression("eve.capacity")
        if name == "impaired":
            return m.signal_power / (m.noise_power + IMPAIRMENT * m.signal_power)
        return m.n_passive - 3 * m.n_active if name == "mix" else getattr(m, name)

    for index in range(rng.integers(4)):
        a, p = np.floor(np.exp(rng.uniform(0, np.log([30, 60] if seed % 5 else [1e3, 1e6]))))
        alpha = s.alpha_min * (s.alpha_max / s.alpha_min) ** rng.uniform(-0.2, 1.2)
        name, kind = str(rng.choice(names)), rng.integers(6)
        value = float(quantities(s, a, p - 1, a * alpha**2)[name])
        if given and name in ("capacity", "snr"):  # P3 takes only a floor on these.
            m.add_constraint(f"row{index}", expression(name) >= value)
            rows[f"row{index}"] = Row(name, low=value)
            continue
        is_count, scale = name in ON_COUNTS[:2], 10.0 ** rng.integers(-9, 10)
        if kind == 0 and is_count and expression(name).lb <= value:
            expression(name).setub(value)
            rows[f"upper bound of {name}"] = Row(name, high=value)
        elif kind == 1 and is_count:
            expression(name).fix(value, skip_validation=True)
            rows[f"fixed {name}"] = Row(name, value, value)
        elif kind == 2 and name not in ("mix", "impaired"):
            m.free(name)
            m.fix(name, value)
            rows.pop(f"fixed {name}", None)
            rows[f"fixed_{name}"] = Row(name, value, value)
        else:
            low, high = [(value, None), (None, value), (value, value + abs(value))][kind % 3]
            ends = [end if end is None else scale * end for end in (low, high)]
            m.add_constraint(f"row{index}", (ends[0], scale * expression(name), ends[1]))
            rows[f"row{index}"] = Row(
                name, -math.inf if low is None else low, math.inf if high is None else high
            )
    others = [("gain_sum", -1), ("gain_sum", 1)] if given else [("cost", -1), ("n_active", 1)]
    goal = [("capacity", 1), *others][rng.choice(3, p=[0.7, 0.2, 0.1])]
    if physics and rng.random() < 0.5:
        goal = OWN_GOALS[rng.integers(len(OWN_GOALS))]
    m.set_objective(expression(goal[0]), "maximize" if goal[1] > 0 else "minimize")
    return s, m, rows, given, goal


def judged(seed, physics=False, time_limit=30):
    """The kind of verdict on case `seed`. A false one fails an assertion."""
    s, m, rows, given, (goal, sign) = random_edits(seed, physics)
    found = designs(s, [*given, *rows.values()])
    try:
        r = m.solve(time_limit=time_limit)
    except ho.InfeasibleError as error:
        conflict = [rows[name] for name in error.conflict]
        assert not len(designs(s, given + conflict)["cost"]), f"{error.conflict} is feasible"
        if "smaller set may do" in str(error):
            return "infeasible, not shown minimal"
        spare = [name for name in rows if name not in error.conflict]
        for row in conflict:
            rest = [other for other in conflict if other is not row]
            assert len(designs(s, given + rest)["cost"]) or witness(s, m, rows, rest, spare), (
                f"{row} is spare"
            )
        return "infeasible"
    except ho.InputError as error:
        if "MILP" in str(error):
            return "too large for the MILP"
        assert "Nothing limits" in str(error)
        loose = [
            row._replace(low=min(row.low, 0), high=max(row.high, 0))
            if row.quantity == "mix"
            else row
            for row in (*given, *rows.values())
        ]  # Beside giants, a difference of counts is zero.
        loose = [  # No giant on the grid meets an equality, but a count can be tuned until it does.
            row._replace(low=row.low / 4, high=row.high * 4)
            if row.low == row.high and row.quantity in ("impaired", "eve.snr", "eve.capacity")
            else row
            for row in loose
        ]
        far = designs(s, loose, np.r_[COUNTS[::6], GIANTS])
        size = np.maximum.reduce([far["n_active"], far["n_passive"], far["gain_sum"] ** 0.5])
        values = sign * far[goal]
        assert values.max() > values[size < 1e25].max(initial=-math.inf) + 1, "it is bounded"
        return "unbounded"
    except ho.SolverError:
        return "no verdict"
    values = quantities(s, r.n_active, r.n_passive, r.n_active * (r.alpha or 0) ** 2)
    assert meets(values, rows.values(), room=3e-7), "the design breaks a row"
    room = 1e-6 * (1 if goal == "capacity" else abs(r.objective_value) + 1e-9)
    if goal.endswith("power"):  # No floor of 1e-9 suits watts.
        room = 1e-6 * abs(r.objective_value)
    assert abs(values[goal] - r.objective_value) <= room / 10 + 1e-14 * (goal == "secrecy")
    for name, value in vars(r.receivers["eve"]).items() if r.receivers else ():
        assert math.isclose(value, values[f"eve.{name}"], rel_tol=1e-9), f"eve's {name} is wrong"
    best = (sign * found[goal]).max(initial=-math.inf)
    assert r.bound is None or best <= sign * r.bound + room / 10, "the bound is beaten"
    assert r.status != "optimal" or best <= sign * r.objective_value + room, "it is not optimal"
    return r.status


def witness(s, m, rows, kept, spare):
    """Whether the package can show a design for the rows `kept`, where the grid has none.

    It may need some of the `spare` rows, by name, to keep its search within bounds.
    """
    m.set_objective(0 * (m.gain_sum if hasattr(m, "gain") else m.cost), "maximize")
    others = [name for name, row in rows.items() if not any(row is k for k in kept)]
    for count in range(len(spare) + 1):
        helping = spare[len(spare) - count :]
        with m._form.without([x for x in others if x not in helping]), suppress(ho.SolverError):
            r = m.solve()
            values = quantities(s, r.n_active, r.n_passive, r.n_active * (r.alpha or 0) ** 2)
            return meets(values, kept, room=3e-7)
    return False


if __name__ == "__main__":
    seeds, always = range(int(sys.argv[1])), "physics" in sys.argv
    print(Counter(judged(seed, physics=always or seed % 2 == 1) for seed in seeds))
