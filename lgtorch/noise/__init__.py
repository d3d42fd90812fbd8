"""What the noise is, and how to take it out of the way."""
