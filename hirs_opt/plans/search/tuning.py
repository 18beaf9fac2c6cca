"""The constants that steer the search. They were tuned on the benchmarks' districts.

They decide how soon a good plan and a good bound are found. No bound rests on any of them.
Amounts of work are in the unit of `effort.py`, and levels are in bit/s/Hz.
"""

# Sizes of a network, in pairs

TINY = 20
"""Under this, branching proves the cheapest of the best coverages at once."""
SMALL = 100
"""Up to this, branch and price soon finds the optimum, and heuristics only delay it."""
MEDIUM = 4000
"""From this, diving is worth a try once the restricted MILP has had a turn."""
LARGE = 20_000
"""From this, the restricted MILP is so slow that diving and Lagrangian bounds come first."""

# The loop

STALL_LIMIT = 6.0
"""Work without progress after which a search stops, where no gap was asked for."""
STALL_LIMIT_NEAR_PROOF = 30.0
"""The same on a small network or an exact set cover, where waiting usually ends in a proof."""
STALL_LIMIT_A_PAIR = 1 / 3000
"""Added to both, since each step takes longer on a larger network."""
STALL_LIMIT_TO_ECONOMISE = 2.0
"""For making a proven coverage cheaper, which is a courtesy and not the objective."""
STALL_SHARE = 0.5
"""A search that has moved for long may stall for this share of its work so far."""
PROGRESS = 0.9
"""The gap must fall to this share of what it was to count as progress."""
FIRST_TURN, FIRST_TURN_FOR_A_GAP = 4.0, 15.0
"""Work for each solver in the first turn. A user who asks for a gap means to wait for it."""
TURN_GROWTH = 3.0
"""HiGHS starts afresh in each turn, so turns grow quickly and the last outweighs the rest."""
TURN_SHARE, LAST_TURN = 0.6, 0.2
"""A solver gets this share of the work left, or all of it if that is under this part of a turn."""
HORIZON = 60.0
"""The work of which a heuristic takes its share where no stall limit is nearer."""
PRICING_SHARE, HEURISTIC_SHARE = 0.5, 0.8
"""Of the work left, so that the steps after them get some."""

# The volume algorithm

VOLUME_STEPS, VOLUME_STRIDE = 3000, 0.01
"""From a cold start: the most steps, which it seldom needs, and the length of the first."""
ROUGH_VOLUME_STEPS = 100
"""Enough for dual prices that beat the greedy plan."""
WARM_STRIDE = 0.02
"""After a small change to the problem, when the old dual prices are nearly right."""
VOLUME_MEMORY = 0.02
"""The weight of the newest subgradient in their average, which thus spans about fifty."""
STRIDE_GROWTH, STRIDE_DECAY, STRIDE_RANGE = 1.1, 0.66, (1e-5, 0.2)
"""The algorithm's usual factors, after a better bound and after `IDLE_STEPS` without one."""
IDLE_STEPS = 10
LINKING_STRIDE, LINKING_GROWTH = 0.03, 0.3
"""A linking constraint's price moves every site at once, so it moves less than a user's."""

# Greedy plans. Each stage starts from the last, so the most efficient columns are taken first.

GREEDY_ROUNDS = 30
"""For one stage. It settles in a few, and this only ends a cycle."""
COVER_STAGES, HURRIED_COVER_STAGES = (1, 1.3, 1.7, 2.5, 4, 8, 20), (2, 8)
"""Factors on what users are worth, rising until each pays for a site."""
COVERAGE_STAGES, HURRIED_COVERAGE_STAGES = (1, 0.8, 0.6, 0.3, 0.01), (2, 1, 0.01)
"""Factors on the linking constraints' prices, falling until the budget is spent."""
FIRST_SUM_STAGES, SUM_STAGES = (2, 1, 0.3, 0.03, 1e-4), (1, 0.9)
"""The same in the sum: from a guess at the prices, and from good ones."""
OVERLAP = 1.5
"""Columns overlap, so users cost about this many times their share of their best column."""

# Diving

SURE, UNLIKELY = 0.85, 0.05
"""A site that the relaxation opens this often is fixed open; under the second, it never is."""
DIVE_BATCH = 0.08
"""The share of the undecided sites fixed in a round. Smaller is slower and finds better plans."""
DIVE_STEPS = 150
"""Volume steps to bring the dual prices up to date after each round."""
DIVE_REACH = 0.8
"""A site is fixed to reach as far as this share of its fractional columns do."""
DIVE_NOISE = 0.3
"""By how much later dives disturb the order of the sites, so that they find other plans."""

# Iterated local search

FIRST_TRIALS_A_SITE, TRIALS_A_SITE = 6, 50
"""For each open site. Most of the gain comes from the first few, and restarts beat longer runs."""
MOST_CLOSED = 3
"""A new site replaces up to this many, so that the number of sites can change."""
SEARCH_HEAT = 0.02
"""A trial that loses about this share of a site's priced cost is kept, to leave a local optimum."""

# Belief propagation. Costs are in units of what the fractional solution spends on a user.

CROWDED = 1500
"""From this many pairs, `max_users` makes the restricted MILP slower than the heuristics."""
CROWDED_PATIENCE = 2
"""Its plans vary more than dives do, and no solver does better, so it may fail twice as often."""
FEW_PLACES = 16
"""Larger sites share so many users that their messages count the same thing again and again."""
TEMPERATURE = 0.028
"""Times the root of the users a site. Hotter prefers room to spare, and colder freezes early."""
MESSAGE_ROUNDS, DAMPING = 150, 0.2
"""Longer runs do little better than more runs. With longer steps, the messages swing."""
REINFORCEMENT = 2.5
"""In temperatures, for the last round. Without it, many sites stay slightly open."""
LUCK = 0.5
"""In temperatures: the noise on each pair's gain, so that each run finds another plan."""
LIKELY_REDUCED_COST, PAIRS_A_PLACE = 0.5, 4
"""Pairs beyond these are seldom in a good plan, and would take most of the time."""
UNSERVED_PENALTY = 30
"""For a user that must be served: more than a site costs."""

# Merging

MERGED = 3
"""New plans in one merge. More make the MILP slow, and fewer seldom fit together."""
ROUNDING_NOISE = 0.7
"""How much the logarithm of each fractional column varies before it is rounded."""
MERGE_GAP, LEAST_MERGE_WORK = 1e-4, 3.0
"""A merge gets as much work as its plans took, and at least this. The next may be easier."""

# The restricted MILP

COLUMNS_A_SITE, COLUMNS_GROWTH = 3, 4
"""It starts on the few columns that the dual prices favour, and is given more when they fail."""
COLUMNS_A_WORK, FEW_COLUMNS = 200, 1000
"""With less work than this suggests, HiGHS does not even finish its first relaxation."""
CROWDED_COLUMN = 6
"""Under `max_users`, a column weighs on HiGHS like this many."""
PAYING = 0.05
"""A user whose dual price is under this share of the mean is usually covered unasked."""
WATT_PRICE_ROUNDS, WATTS_ARE_NEAR, WATT_ELASTICITY = 4, 0.05, 0.7
"""The first price for watts moves until they nearly fit the pool. They go as this power of it."""
NEW_WATT_PRICE, MOST_WATT_PRICES = 0.03, 12
"""A price for watts that differs by less adds a row that cuts off nothing new."""
STALE_WATT_PRICE, MOST_REPRICINGS = 0.05, 4
"""The pool of columns is made again once the best plan's price for watts has moved this far."""

# Column generation for the sum

PRICING_ROUNDS, DESIGNS_KEPT = 6, 8
"""Rounds at the root, and the designs that a site keeps between them. More gain little."""
FIRST_ROUND_STEPS, FIRST_ROUND_STRIDE = 200, 0.03
"""The first pool is crude, so rough dual prices do."""
ROUND_STEPS, ROUND_STRIDE = 600, 0.005
POOL_IS_GOOD = 0.15
"""Pricing stops once the designs outside the pool account for under this share of the gap."""
LEAST_STAKE = 0.3
"""Of the mean: how far the dual price of a user that must be served may move, at the least."""
FIRST_BUDGETS = (32, 1 / 8, 12, 1 / 2, 6, 1, 3, 2)
"""The costs of a site's first designs, in equal shares of the budget, the likeliest last."""
MOST_POOL_ENTRIES = 2**24
"""Keeps a pool of designs, and each of its temporaries, to 128 MB."""

# Max-min

CLIMB_SHARE, PROBE_SHARE = 1 / 8, 1 / 3
"""Of the work left: for raising the plan before some level must be refuted, and for one level."""
ROUGH_BRACKET, FINE_BRACKET = 0.035, 2e-3
"""How finely it pays to bracket the optimum: by dual prices alone, and with a solver."""
MILP_BRACKET_SHARE, TREE_BRACKET_SHARE = 1 / 8, 1 / 3
"""Of a turn, for a level that is only probed for a bound."""
WORTH_BRACKETING = 0.01
"""Within this gap, branch and price does better to finish the level just above the plan."""
DIVE_MARGIN = 0.03
"""A dive aims this far under its estimate of the optimum, where a cover is likely to fit."""
BITS_A_DOUBLING = 2
"""At a high SNR, twice the elements give about 2 bit/s/Hz more."""

# Branch and price

SMOOTHING = (0.8, 0.4, 0.0)
"""Weights on the best dual prices so far. Smoothed prices swing less and find better columns."""
EARLY_BRANCHING = 0.2
"""A node is split once its bound is known to this share of its distance from the cutoff."""
COARSE_PRICING, FINE_PRICING = 0.1, 0.3
"""Pricing errs by the first share of the duality gap, or by the second of the accuracy needed."""
PENALTY, PENALTY_GROWTH, MOST_PENALTY = 4.0, 30.0, 1e7
"""On artificial variables, in multiples of the whole score. It rises to prove a node empty."""
SIZED = 0.01
"""Designs that differ by under this share of their cost are alike, so branch on slots first."""
PASSIVE_BRANCHING = 3
"""Passive counts follow from active ones, so are split only when this much more spread."""
COLUMNS_A_ROW, DESIGNS_A_SITE = 3, 30
"""Beyond these, old columns and designs are dropped, so that each node stays quick."""

# Repair

REPAIR_ROUNDS = 6
"""Of sizing sites and moving users, or of dropping users. Later rounds seldom change anything."""
SUM_REPAIR_WIDTHS = (1.0, 0.3, 0.3, 0.3)
"""How far each round may change a site's cost. After the first, few users move."""
