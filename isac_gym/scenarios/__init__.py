"""Scenarios: the schema, the file reader, and the built-in scenarios as TOML.

Read `schema` first, for `Scenario`, and then `loading`, which finds one by name or path. `ranges` and `families` are
for scenarios whose seeds each draw a network. `varying` changes a scenario by dotted keys, for sweeps.
"""
