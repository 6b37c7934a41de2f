"""The paper's distances between point clouds and between images."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from skimage.metrics import structural_similarity

CHAMFER_POINTS = 1024
EMD_POINTS = 512  # the assignment's time grows with the cube
MAX_PSNR = 100.0  # dB, for equal images


def chamfer(predicted: np.ndarray, true: np.ndarray) -> float:
    """Both mean squared nearest distances between clouds (N, 3) and (M, 3), times 1,000."""
    some = predicted[np.random.default_rng(0).permutation(len(predicted))[:CHAMFER_POINTS]]
    gaps = cKDTree(some).query(true)[0], cKDTree(true).query(some)[0]
    return 1e3 * float(sum((gap**2).mean() for gap in gaps))


def earth_movers_distance(predicted: np.ndarray, volumes: np.ndarray, true: np.ndarray) -> float:
    """Mean distance under the best one-to-one match of even samples of two bodies.

    The particles `predicted` (N, 3) are sampled by their `volumes` (N,); `true` (M, 3) are alike.
    """
    count = min(EMD_POINTS, len(true))
    steps = (np.arange(count) + 0.4) / count  # off the borders between equal particles
    ours = predicted[np.searchsorted(volumes.cumsum(), steps * volumes.sum())]
    costs = cdist(ours, true[(steps * len(true)).astype(int)])
    return float(costs[linear_sum_assignment(costs)].mean())


def psnr(predicted: np.ndarray, true: np.ndarray) -> float:
    """Peak signal-to-noise ratio of images (H, W, 3) from 0 to 1, dB."""
    return float(-10 * np.log10(max(((predicted - true) ** 2).mean(), 10 ** (-MAX_PSNR / 10))))


def ssim(predicted: np.ndarray, true: np.ndarray) -> float:
    """Structural similarity of images (H, W, 3) from 0 to 1, with an 11 px Gaussian window."""
    window = {"gaussian_weights": True, "use_sample_covariance": False}
    return float(structural_similarity(predicted, true, data_range=1, channel_axis=2, **window))
