"""The camera's lens, pose and clock."""
