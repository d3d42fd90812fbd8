# The shipped `noise-judge` model, which decides how much of what `noise` finds may be removed. It sees only
# synthetic signals. The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.003
data:
  class_path: lgtorch_training.InstrumentData
  init_args:
    batch_size: 48
    uses: 4
    batches: 1250
    val_batches: 16
trainer:
  max_epochs: 28
