"""Image readers and the result store."""
