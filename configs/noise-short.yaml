# The shipped `noise-short` model, which chooses the level to remove from a short signal. It sees only
# synthetic signals. The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.003
data:
  class_path: lgtorch_training.ShortData
  init_args:
    batch_size: 256
    uses: 8
    batches: 1000
    val_batches: 8
trainer:
  max_epochs: 10
