"""How was an image compressed? Hypotheses, their likelihood, and the choice."""
