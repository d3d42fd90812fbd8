# The shipped `noise` model, which finds the noise's spectrum. It sees only synthetic signals.
# The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.004
data:
  class_path: lgtorch_training.NoiseData
  init_args:
    batch_size: 48
    batches: 2500
    workers: 1
    val_batches: 16
trainer:
  max_epochs: 4
