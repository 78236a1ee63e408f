"""A report's tables: the two of its main part, and those of its appendix."""
