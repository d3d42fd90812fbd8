# The shipped `schedule-image`, for a Restoration of images: give --data.clean.folder.
# The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.03
data:
  class_path: lgtorch_training.RestorationData
  init_args:
    prior: image
    from_scratch: true
    clean:
      class_path: lgtorch_training.ImageData
      init_args:
        size: 64
    batch_size: 1
    batches: 250
    val_batches: 8
trainer:
  max_epochs: 2
