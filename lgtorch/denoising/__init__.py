"""``denoise`` and its steps."""
