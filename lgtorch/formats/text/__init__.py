"""Tables as text: their bytes, their dialect, where their data start, and the way back."""
