"""Narrower bounds inside the guaranteed ones, for errors that are far smaller than their stated limits."""
