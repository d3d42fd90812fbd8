# Your own model from noisy recordings alone: give --data.folder. It starts from `general`.
# Each signal's noise is measured, and may be coloured; --data.noise settles its kind.
weights: general
model:
  loss: sure
  learning_rate: 0.005
data:
  class_path: lgtorch_training.NoisyRecordingData
  init_args:
    length: 768
    batch_size: 4
    batches: 200
trainer:
  max_epochs: 4
