"""Plumbing shared by every layer: errors, settings, files and compilation."""
