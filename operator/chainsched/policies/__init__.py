"""Placement policies. A policy proposes; the ledger alone commits."""
