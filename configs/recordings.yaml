# Your own model from clean recordings: give --data.folder. Noise is added as it trains.
dictionary:
  patch_size: 24
network:
  layers: 8
  boundary: open
  confidence: true
  residual: true
  gaps: true
  dilations: [1, 1, 1, 3, 8, 3, 1, 1]
  hops: [1, 3, 9, 3, 3, 9, 27, 3]
model:
  loss: decibels
data:
  class_path: lgtorch_training.RecordingData
  init_args:
    sigma: [0.03, 1.0]  # times each signal's deviation
    stretch: 1.2
    vary_share: 0.3
    gap_share: 0.1
    batch_size: 8
    batches: 250
trainer:
  max_epochs: 8
