"""The identified object between a gripper's two plates. Needs neither Taichi nor torch."""
