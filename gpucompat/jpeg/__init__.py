"""Exact JPEG arithmetic: tables, colour, DCTs, sampling and composed pipelines."""
