"""Data modules: what a denoiser is trained on."""
