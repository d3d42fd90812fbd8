"""Made-up signals, scenes and noise."""
