"""The Taichi kernels. They are given a law, and name none."""
