"""Compiling, and the routines that any kernel may call."""
