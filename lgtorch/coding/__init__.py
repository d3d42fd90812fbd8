"""Sparse coding of single patches."""
