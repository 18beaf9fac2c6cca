"""Column generation for a plan. `formulations/columns.md` has the mathematics.

A column is one site's design with the users that it serves. The master problem takes at most one
column a site. With dual prices on its users and its linking constraints it falls apart into one
pricing problem a site, and the sum of their optima is a Lagrangian bound.

    loop                    the order of work; start here
    sum_search, target_search, max_min_search
                            the loop's steps, for each kind of objective
    cover_search            the steps at one level of capacity, which the last two share
    master, incumbent       the master problem; the best plan and bound so far
    pricing, boxes, selection
                            one site's best column at given dual prices, with a bound
    pools, volume           column pools, and their dual prices by the volume algorithm
    greedy, greedy_prices, local_search, diving, residual, propagation
                            primal heuristics on a pool
    restricted_milp         a pool's master problem as a MILP, on HiGHS
    merging                 the same on the columns of a few plans, to take the best of each
    branch_and_price, restricted_lp, branching
                            the proof, where the steps above leave a gap
    candidate, repair, assignment, sizing, sharing
                            from a choice of columns to a true plan
    ties                    from a plan to an equal one on stronger feeds
    effort, tuning          how work is counted; the tuned constants

Throughout, `s` is the network's `Surfaces`. A design is three rows: `a` active elements, `p`
passive ones, and the limit `gain` on their Σα². A pair is a site with a user that it sees, and a
slot is a pair that a plan uses. Every search maximises a score, so a cost counts negatively.

A site that may take several feeds is listed once for each. Those are `rivals`, and at most one of
them is open. The master problem has that rule beside its linking constraints.
"""
