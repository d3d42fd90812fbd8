"""What released presets need and the library no longer uses."""
