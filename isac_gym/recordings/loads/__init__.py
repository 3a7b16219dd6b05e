"""Load histories: tables of load over time, and the worlds whose device density follows them.

Read `pipeline` first. It leads from files to a `table.LoadTable`, and names the module for each stage. Then `splits`
divides that table between training and evaluation, and `world` makes episodes of one site. `sites` does so for a table
of many.
"""
