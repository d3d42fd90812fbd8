# The shipped `schedule`, which a Restoration around a network for signals starts from.
# The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.03
data:
  class_path: lgtorch_training.RestorationData
  init_args:
    prior: general
    from_scratch: true
    uses: 1
    batch_size: 4
    batches: 350
    val_batches: 12
trainer:
  max_epochs: 2
