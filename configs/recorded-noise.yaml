# Your own model from clean recordings and recordings of the noise alone:
# give --data.folder and --data.noise.
dictionary:
  patch_size: 24
network:
  layers: 10
  boundary: open
  features: 20
  confidence: true
  residual: true
  gaps: true
  passthrough: 0
  dilations: [1, 4, 16, 16, 8, 4, 2, 1, 1, 1]
  hops: [3, 9, 4, 9, 9, 9, 27, 27, 9, 3]
model:
  loss: decibels
  learning_rate: 0.006
data:
  class_path: lgtorch_training.RecordedNoiseData
  init_args:
    snr: [-3, 20]  # dB
    gap_share: 0.05
    length: 1024
    batch_size: 6
    batches: 500
trainer:
  max_epochs: 8
