"""Random pictures with a known processing history and exact masks, for training and for measuring."""
