"""Holds every family, with every way of describing the rows, to a known truth: ``make truth``."""
