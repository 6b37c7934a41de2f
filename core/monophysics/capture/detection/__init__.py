"""Notice falls in a stream of thumbnails, and tell a drop from other motion."""
