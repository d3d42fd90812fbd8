# The shipped `camera` model, or your own: give --data.folder, of clean images.
weights: image
model:
  purpose: one channel with the noise of real cameras and microscopes
  loss: decibels
  error_floor: 0.002
  learning_rate: 0.003
data:
  class_path: lgtorch_training.CameraData
  init_args:
    colour: false
    size: 64
    batch_size: 5
    batches: 1000
    val_batches: 30
trainer:
  max_epochs: 10
