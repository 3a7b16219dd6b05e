"""Reads tables as people really save them. Nothing is dropped or guessed without a notice or an error."""
