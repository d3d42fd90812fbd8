# The shipped `judge` model, which finds the noise of one channel: give --data.folder, of
# clean images. The data choose this network, so the `network` and `dictionary` keys do not apply.
model:
  learning_rate: 0.004
data:
  class_path: lgtorch_training.JudgeData
  init_args:
    colour: false
    batch_size: 24
    uses: 8
    batches: 1000
    val_batches: 40
trainer:
  max_epochs: 10
