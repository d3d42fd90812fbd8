# `general`, trained on with a σ for each sample, dense gaps and steep curves. It needs no data of yours.
# The shipped `general` is this run, from the weights that the `general` preset gives.
weights: general
model:
  loss: decibels
  learning_rate: 0.003
  purpose: any 1-D signal; the default
data:
  class_path: lgtorch_training.MixtureData
  init_args:
    length: 896
    sigma: [0.02, 1.2]
    plain_share: 0.35
    curve_share: 0.1
    varying_share: 0.35
    gap_share: 0.12
    batch_size: 6
    batches: 1000
    val_batches: 24
    seed: 1
trainer:
  max_epochs: 12
