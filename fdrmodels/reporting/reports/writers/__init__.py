"""A writer for each format of report, and in `columns.py` the layout of tables that they share.

Each writer has a function `render(pieces, target)`, which returns the bytes of the report's file.
"""
