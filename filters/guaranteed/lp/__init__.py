"""The set for any number of states: a constrained zonotope, bounded by linear programmes with certificates."""
