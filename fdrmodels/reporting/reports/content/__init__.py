"""What a report says, whatever its format. Start at `sections.py`, which puts it in order."""
