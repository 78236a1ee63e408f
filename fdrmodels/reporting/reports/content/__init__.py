"""Puts a report together: its options, its order, its figures, and how it prints numbers."""
