# The shipped `ecg-ambulatory` model. Give --data.folder, clean ECGs, and --data.noise, artefacts.
dictionary:
  patch_size: 24
network:
  layers: 9
  boundary: open
  features: 20
  confidence: true
  residual: true
  gaps: true
  passthrough: 0
  repeats: 384
  dilations: [1, 4, 16, 8, 14, 5, 2, 1, 1]
  hops: [9, 9, 4, 9, 14, 9, 9, 27, 3]
model:
  loss: decibels
  learning_rate: 0.004
  purpose: ECG from a wearer who moves; removes baseline wander, muscle noise and electrode motion
data:
  class_path: lgtorch_training.RecordedNoiseData
  init_args:
    rate: 360
    scale: 0.1
    drift: 460
    snr: [-1, 16]
    clean_share: 0.15
    stretch: 1.3
    vary_share: 0.6
    gap_share: 0.05
    odd_share: 0.5
    cut_share: 0.2
    length: 6144
    batch_size: 2
    batches: 1000
    val_batches: 32
trainer:
  max_epochs: 7
