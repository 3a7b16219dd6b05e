"""Plumbing that every layer shares: errors, settings, files, compilation, processes and the loading of users' code.

The modules are largely independent. Read `errors` and `settings` first, since nearly every package uses them, and
`compiled` before you write a kernel. `sources` and `own_functions` deal with users' code.
"""
