"""Pickles of earlier releases look for their noise here."""

from ..compat.profile import Profile as Profile
