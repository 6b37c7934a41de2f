"""Notice falls in a stream of thumbnails."""
