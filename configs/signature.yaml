# The shipped `signature` model: sums of shifts of a periodic base.
network:
  layers: 12
  passthrough: 0
  hops: [1, 3, 9, 27, 47, 14]
model:
  purpose: the paper's signature model, sums of shifts of one periodic wave
  learning_rate: 0.006
data:
  class_path: lgtorch_training.SignalData
  init_args:
    signals:
      class_path: lgtorch.signals.Signature
    sigma: [0.025, 0.6]
    open_share: 0.05
    batch_size: 32
    batches: 1000
    val_batches: 16
trainer:
  max_epochs: 10
