"""Training the small models that help the denoisers, each with its own data."""
