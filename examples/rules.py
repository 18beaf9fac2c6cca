"""A constraint of your own, for `hirs-opt sweep --customize examples/rules.py:few`."""


def few(model, cap):
    model.add_constraint("few", model.n_active <= cap)
