"""Guaranteed bounds for equations, and for sensors that are nonlinear or periodic: a union of polytopes.

    build       what a problem must meet, with `priors` for the states that need one
    model       the problem as one tape, with `turns` for angles; `samples` fills its variables
    union       the set, whose step is `recursion`
    pieces      halving and joining them
    steps       one polytope through the model and under a sample
    polytopes   operations on one; `support` is their linear programme and its certificate

docs/explanation/nonlinear-guarantee.md gives the argument.
"""
