"""Bounds that hold the true state whenever the errors respect theirs. docs/guarantee.md gives the argument."""
