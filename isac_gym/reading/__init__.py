"""Reads tables as people really save them. Nothing is dropped or guessed without a notice or an error.

Read `sources` first. Its `read_tables` takes files or DataFrames, and a `columns.ColumnRequest` that names the wanted
columns. It returns a `table.Table` for each, by way of the reader for the format: `delimited`, `workbooks` or
`floating_cars`. Then `selection` picks the rows that are data, `times` and `labels` interpret their columns, and
`stack` joins several tables into one.
"""
