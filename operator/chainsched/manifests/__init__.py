"""Kubernetes objects to and from the model. Raw dictionaries go no further than this package."""
