"""The store that replicas share: two streams of NATS JetStream."""
