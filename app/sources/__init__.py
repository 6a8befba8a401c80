"""What `--config` declares: sessions, and the MQTT sources that feed them."""
