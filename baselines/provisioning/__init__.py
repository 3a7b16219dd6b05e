"""Planners for Provisioning-v0, and the model of delivered service that they share."""
