"""Reachability: enclosures of all that a continuous model can do between two samples."""
