"""History, regions and verdict. Knows images, not devices."""
