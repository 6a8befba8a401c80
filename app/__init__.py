"""The Corridor service and the `corridor` command. Nothing in here is a public Python interface."""
