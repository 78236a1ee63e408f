"""Turns the record of a fit into words, tables and pictures. Start reading at `summary.py`."""
