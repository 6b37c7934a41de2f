"""One drop with its gradients: the torch side of `kernels.adjoint`."""
