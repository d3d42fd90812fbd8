# The shipped `pwc-small` model: piecewise-constant signals, several times faster than `pwc`.
dictionary:
  kind: heaviside
  patch_size: 12
network:
  layers: 5
  features: 12
  transfer: false
  confidence: true
  hops: [4, 11, 18, 9, 3]
model:
  purpose: as pwc, several times faster and a little less exact
  learning_rate: 0.02
data:
  class_path: lgtorch_training.SignalData
  init_args:
    signals:
      class_path: lgtorch.signals.PiecewiseConstant
    sigma: [0.05, 1.2]
    open_share: 0.15
    batch_size: 16
    batches: 1000
    val_batches: 16
trainer:
  max_epochs: 8
