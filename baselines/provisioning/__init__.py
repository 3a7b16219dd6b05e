"""Planners for Provisioning, and the model of delivered service that they share."""
