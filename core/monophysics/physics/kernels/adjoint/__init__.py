"""One rollout and its hand-written adjoint: the kernels behind `physics.differentiable`."""
