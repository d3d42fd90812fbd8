# `general`, trained on under the coloured noise that instruments make. It needs no data of yours.
weights: general
model:
  loss: decibels
  learning_rate: 0.003
  purpose: any 1-D signal, in coloured noise
data:
  class_path: lgtorch_training.MixtureData
  init_args:
    length: 896
    sigma: [0.02, 1.2]
    coloured_share: 0.7
    gap_share: 0.2
    batch_size: 6
    batches: 1000
    val_batches: 24
trainer:
  max_epochs: 4
