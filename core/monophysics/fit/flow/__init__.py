"""The object's optical flow, for the search's tracks and the refinement's loss."""
