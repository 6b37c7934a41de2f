"""An object that no frame shows deformed: the test for it, and its estimate."""
