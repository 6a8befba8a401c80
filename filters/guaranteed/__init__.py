"""Set-membership estimation: bounds that hold the true state whenever the errors respect theirs.

    method      conflicts, and the fresh set that follows one on `trial`
    linear      the `enclosure` of a linear model, as its independent `blocks`
    nonlinear   that of any other, as a union of polytopes
    steps       writes each sample as a `record`, with `reach` for continuous time and `sway` for wrong times
    sets        take records: `intervals`, `polygons`, and `lp` for more states
    first_box   bounds for states that have no prior
    report      makes rows out of their hulls; `point` takes its estimate from a Kalman filter, the `companion`
    smoother    narrows the bounds of a recording by its later samples

docs/explanation/set-membership.md gives the argument.
"""
