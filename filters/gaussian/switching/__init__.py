"""The switching model, which learns the noise and how the signal moves. docs/explanation/learning.md writes it down.

`driver` is the recursion. A few `histories` each give one account of the recent surprises, whose prior and density
are in `events`. Each history runs a bank of `motions`, and each of those learns the `noise`. `summary` reports them.
"""
