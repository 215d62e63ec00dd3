"""online-plus: Algorithm 3's scheme, with prices learnt from past arrivals and routes that avoid dear switches."""

from chainsched.policies.online_plus.policy import OnlinePlus

__all__ = ["OnlinePlus"]
