# The shipped `noise-level` model, which finds how the noise's level varies along a signal. It sees only
# synthetic signals. The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.003
data:
  class_path: lgtorch_training.LevelData
  init_args:
    batch_size: 3
    uses: 2
    batches: 1000
    val_batches: 40
trainer:
  max_epochs: 20
