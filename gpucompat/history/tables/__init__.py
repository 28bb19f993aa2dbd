"""Quantisation-table estimation from histograms of DCT coefficients."""
