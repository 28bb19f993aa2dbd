"""Formats that hold one picture."""
