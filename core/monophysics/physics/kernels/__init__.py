"""The Taichi kernels. They are given a law and the colliders' distance fields, and name none."""
