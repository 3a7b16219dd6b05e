"""Naming a policy, and playing it in isolation."""
