# The shipped `camera-colour` model, or your own: give --data.folder, of clean images.
# It is smaller than `image-colour`, as photographs are large.
dictionary:
  patch_size: 4
network:
  layers: 6
  stride: 2
  boundary: open
  features: 20
  hops: [1, 2, 4, 1, 3, 1]
model:
  purpose: RGB images with the noise of real cameras
  loss: decibels
  error_floor: 0.002
  learning_rate: 0.006
data:
  class_path: lgtorch_training.CameraData
  init_args:
    colour: true
    size: 64
    batch_size: 5
    batches: 1000
    val_batches: 30
trainer:
  max_epochs: 54
