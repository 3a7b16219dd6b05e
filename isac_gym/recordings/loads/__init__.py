"""Load histories. `pipeline` leads from files to a table, and `world` from a table to episodes."""
