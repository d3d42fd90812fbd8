# The shipped `volume` model, or your own: give --data.folder, of clean images or of clean stacks.
dictionary:
  patch_size: 4
network:
  layers: 7
  stride: 2
  boundary: open
  features: 24
  hops: [1]
model:
  purpose: stacks, along their depth or time too
  loss: decibels
  error_floor: 0.003
  learning_rate: 0.004
data:
  class_path: lgtorch_training.VolumeData
  init_args:
    size: 40
    batch_size: 4
    batches: 1000
    val_batches: 15
trainer:
  max_epochs: 21
