# What `pairs` runs on folders of images: give --data.folder, of noisy ones, and --data.targets, of
# their partners. If those are second noisy takes, add --data.both_noisy true. It tunes `camera` or
# `camera-colour`; the `dictionary` and `network` keys apply with --data.from_scratch true.
dictionary:
  patch_size: 4
network:
  layers: 8
  stride: 2
  boundary: open
  features: 28
  hops: [1, 1, 2, 3, 1, 2, 1, 1]
model:
  loss: decibels
  error_floor: 0.002
  learning_rate: 0.001
data:
  class_path: lgtorch_training.ImagePairData
  init_args:
    batches: 500
trainer:
  max_epochs: 4
