"""The `chainsched` command."""
