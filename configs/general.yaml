# The shipped `general` model: any signal. It sees only synthetic mixtures.
dictionary:
  patch_size: 24
network:
  layers: 12
  boundary: open
  features: 20
  confidence: true
  residual: true
  gaps: true
  dilations: [1, 1, 1, 1, 2, 4, 4, 10, 3, 1, 1, 1]
  hops: [1, 3, 9, 27, 9, 3, 9, 4, 9, 3, 9, 1]
model:
  loss: decibels
  purpose: any 1-D signal; the default
  learning_rate: 0.008
data:
  class_path: lgtorch_training.MixtureData
  init_args:
    length: 896
    plain_batches: 11000
    sigma: [0.02, 1.2]
    gap_share: 0.2
    batch_size: 6
    batches: 1000
    val_batches: 24
trainer:
  max_epochs: 24
