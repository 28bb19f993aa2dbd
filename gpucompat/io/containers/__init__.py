"""Formats that hold other files, or several pictures."""
