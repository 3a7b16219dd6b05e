"""Finished results as tables, charts, exports and HTML.

Read `results` first, whose `Results` holds a leaderboard and writes its folder. `tables` builds tables without a
format, and `exports` and `html` format them. `figures` defines a `Chart`, and the modules named `*_charts` draw them.
`plans`, `plan_rows` and `plan_picture` present the result of `plan`.
"""
