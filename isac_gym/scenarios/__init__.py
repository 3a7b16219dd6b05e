"""Scenarios: the schema, the file reader, and the built-in scenarios as TOML."""
