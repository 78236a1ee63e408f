"""A report's paragraphs: the methods, the results, and the appendix's details and notes."""
