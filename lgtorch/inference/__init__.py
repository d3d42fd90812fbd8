"""Using a network: model files, noise estimates, denoising in pieces, adapting and exporting."""
