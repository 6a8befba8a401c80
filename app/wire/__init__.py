"""What travels between a client and the service, without any I/O."""
