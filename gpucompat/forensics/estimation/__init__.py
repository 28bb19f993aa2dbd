"""Work out an image's JPEG history from a sample of its blocks."""
