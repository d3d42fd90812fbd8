# The shipped `image` model, or your own: give --data.folder, of clean images.
# On a GPU, or a CPU that has bfloat16, --trainer.precision bf16-mixed takes a third less time.
dictionary:
  patch_size: 6
network:
  layers: 8
  stride: 2
  boundary: open
  features: 28
  hops: [1, 1, 2, 3, 1, 2, 1, 1]
model:
  purpose: grey images; photographs and micrographs
  learning_rate: 0.004
data:
  class_path: lgtorch_training.ImageData
  init_args:
    colour: false
    size: 58
    batch_size: 6
    batches: 1000
    val_batches: 40
trainer:
  max_epochs: 100
