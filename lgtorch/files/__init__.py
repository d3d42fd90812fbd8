"""A file's way through the commands: read, denoise, check, replace."""
