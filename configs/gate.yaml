# The shipped `gate` model, which `lg.denoise` blends in. It sees only synthetic sounds.
# The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.015
data:
  class_path: lgtorch_training.GateData
  init_args:
    batch_size: 4
    batches: 1000
    val_batches: 32
trainer:
  max_epochs: 4
