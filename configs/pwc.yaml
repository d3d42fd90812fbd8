# The shipped `pwc` model: piecewise-constant signals.
network:
  layers: 11
  transfer: false
  hops: [1, 4, 12, 21, 7]
  confidence: true
model:
  purpose: signals that jump between constant levels
  learning_rate: 0.009
data:
  class_path: lgtorch_training.SignalData
  init_args:
    signals:
      class_path: lgtorch.signals.PiecewiseConstant
    sigma: [0.05, 1.2]
    open_share: 0.15
    batch_size: 16
    batches: 900
    val_batches: 16
trainer:
  max_epochs: 7
