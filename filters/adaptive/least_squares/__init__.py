"""Least squares over a window of recent samples, whose length can adapt."""
