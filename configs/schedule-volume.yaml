# The shipped `schedule-volume`, for a Restoration of volumes. It sees only made-up solids.
# The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.03
data:
  class_path: lgtorch_training.RestorationData
  init_args:
    prior: volume
    from_scratch: true
    sigma: [0.04, 0.7]
    mask_share: 0.1
    uses: 1
    batch_size: 1
    batches: 300
    val_batches: 8
trainer:
  max_epochs: 1
