# The shipped `ecg-ambulatory` model. Give --data.folder, clean ECGs, and --data.noise, artefacts.
dictionary:
  patch_size: 24
network:
  layers: 12
  boundary: open
  features: 24
  confidence: true
  residual: true
  gaps: true
  passthrough: 0
  dilations: [1, 4, 16, 16, 8, 4, 16, 6, 2, 1, 1, 1]
  hops: [3, 9, 4, 9, 9, 27, 18, 9, 9, 27, 9, 3]
model:
  loss: decibels
  learning_rate: 0.006
  purpose: ECG from a wearer who moves; removes baseline wander, muscle noise and electrode motion
data:
  class_path: lgtorch_training.RecordedNoiseData
  init_args:
    rate: 360
    scale: 0.1
    drift: 460
    snr: [-1, 16]
    clean_share: 0.1
    stretch: 1.3
    vary_share: 0.6
    gap_share: 0.05
    length: 2048
    batch_size: 4
    batches: 1000
    val_batches: 48
trainer:
  max_epochs: 16
