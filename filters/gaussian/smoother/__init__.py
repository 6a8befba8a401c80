"""The Gaussian smoothers.

`chain` writes a piece of a recording as a linear model with a matrix for each step, and `sweeps` smooths that exactly.
All else changes the chain's variances between sweeps: `faults` widens a faulty sample's, `jumps` adds one where the
state stepped, and `noise` learns those that are not given. `method` runs them.
"""
