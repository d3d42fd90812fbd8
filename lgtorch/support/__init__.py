"""What knows nothing of denoising: checks of arguments, samples on disk, torch's state."""
