# The shipped `ecg` model: ECG at 360 Hz. Give --data.folder: clean recordings in mV.
dictionary:
  patch_size: 32
  atoms: 24
network:
  layers: 8
  boundary: open
  features: 20
  confidence: true
  gaps: true
  hops: [1, 3, 9, 27, 54, 18, 6, 2]
model:
  loss: decibels
  purpose: ECG in hiss, such as that of an amplifier or a converter
  learning_rate: 0.005
data:
  class_path: lgtorch_training.RecordingData
  init_args:
    rate: 360
    length: 768
    relative: false
    sigma: [0.025, 0.35]
    stretch: 1.35
    vary_share: 0.6
    gap_share: 0.1
    batch_size: 6
    batches: 1000
    val_share: 0.05
    val_batches: 16
trainer:
  max_epochs: 24
