# The shipped `judge-colour` model, which finds the noise of an RGB image: give --data.folder, of
# clean images. The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.004
data:
  class_path: lgtorch_training.JudgeData
  init_args:
    colour: true
    batch_size: 24
    uses: 8
    batches: 1000
    val_batches: 40
trainer:
  max_epochs: 8
