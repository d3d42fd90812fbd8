"""The training presets, one YAML file each."""
