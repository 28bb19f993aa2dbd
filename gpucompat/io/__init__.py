"""What is in this file? `formats.py` has the table of formats, and `readers.py` follows it."""
