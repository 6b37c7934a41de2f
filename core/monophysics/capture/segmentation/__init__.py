"""Cut the object out of a recording's frames."""
