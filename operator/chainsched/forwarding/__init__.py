"""Putting admitted routes into OpenFlow switches. Only `chainsched flows` imports this package."""
