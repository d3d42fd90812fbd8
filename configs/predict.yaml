# For `lgtorch-train predict`: give --data.folder and --data.output.
weights: general
data:
  class_path: lgtorch_training.PredictionData
trainer:
  logger: false
  enable_progress_bar: false
