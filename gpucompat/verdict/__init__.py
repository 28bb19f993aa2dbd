"""What do the blocks say of the image? Their evidence, the mask, the decision and its message."""
