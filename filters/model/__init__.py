"""What the user states: the keys of a configuration, the system that they describe, time, and the samples."""
