"""The dashboard: its static files, and the filtering of a file that is dropped on it."""
