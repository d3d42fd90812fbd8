"""The shipped models. ``configs/`` has the preset that trains each."""
