"""Fits the network of the decision to simulated pictures. It needs the `train` extra."""
