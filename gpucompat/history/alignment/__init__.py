"""Where the blocks of an earlier compression lie in a picture that was cropped or resized since."""
