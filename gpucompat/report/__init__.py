"""Pictures, HTML and CSV made from stored results."""
