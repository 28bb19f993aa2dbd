"""Detect edits in images that were once JPEGs."""
