"""The running service, measured from outside over loopback."""
