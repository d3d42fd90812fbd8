"""The noise of images. ``stacks.find_noise`` is the way in, and gives ``PixelNoise``."""
