"""Finished results as tables, charts, exports and HTML."""
