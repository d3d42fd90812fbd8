"""Pixels that have no value: NaN."""

import numpy as np
import torch
from torch import Tensor


def mirrored(plane: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each gap gets its mirror image in the nearest known pixel, so that the noise goes on."""
    from scipy.ndimage import distance_transform_edt

    if gaps.all() or not gaps.any():
        return np.where(gaps, 0, plane)
    places, result = np.array(np.nonzero(gaps)), plane.copy()
    nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)[:, gaps]
    opposite = (2 * nearest - places).clip(0, np.array(plane.shape)[:, None] - 1)
    result[gaps] = plane[tuple(np.where(gaps[tuple(opposite)], nearest, opposite))]
    return result


def without_gaps(images: Tensor) -> Tensor:
    """``(..., H, W)`` with ``mirrored`` gaps. A plane of gaps gets the others' median."""
    if not (gaps := images.isnan()).any():
        return images
    images = images.where(~gaps.flatten(-2).all(-1)[..., None, None], images.nanmedian())
    planes = images.reshape(-1, *images.shape[-2:]).cpu().numpy()
    filled = np.stack([mirrored(plane, np.isnan(plane)) for plane in planes])
    return torch.from_numpy(filled).to(images).view(images.shape)
