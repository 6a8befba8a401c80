"""The Kalman filter and the fault-tolerant bank."""
