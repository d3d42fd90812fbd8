# The shipped `image-colour` model, or your own: give --data.folder, of clean images.
# On a GPU, or a CPU that has bfloat16, --trainer.precision bf16-mixed takes a third less time.
dictionary:
  patch_size: 4
network:
  layers: 9
  stride: 2
  boundary: open
  features: 31
  hops: [1, 1, 2, 3, 1, 4, 2, 1, 1]
model:
  purpose: RGB images
  learning_rate: 0.006
data:
  class_path: lgtorch_training.ImageData
  init_args:
    colour: true
    size: 58
    batch_size: 6
    batches: 1000
    val_batches: 40
trainer:
  max_epochs: 20
