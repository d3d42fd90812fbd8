# lightning.pytorch==2.6.6
seed_everything: 0
trainer:
  accelerator: cpu
  strategy: auto
  devices: auto
  num_nodes: 1
  precision: null
  logger: null
  callbacks: null
  fast_dev_run: false
  max_epochs: 1
  min_epochs: null
  max_steps: -1
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: 0
  log_every_n_steps: null
  enable_checkpointing: null
  enable_progress_bar: false
  enable_model_summary: false
  accumulate_grad_batches: 1
  gradient_clip_val: 1.0
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: true
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: runs
  enable_autolog_hparams: true
  model_registry: null
model:
  loss: sure
  learning_rate: 0.005
data:
  class_path: lgtorch_training.NoisyRecordingData
  init_args:
    folder: data
    columns: null
    length: 768
    val_share: 0.1
    sigma: null
    batch_size: 2
    batches: 2
    val_batches: 1
    workers: 0
    seed: 0
weights: pwc-small
dictionary:
  kind: auto
  patch_size: 32
  atoms: null
network:
  layers: 2
  agreement: consensus
  boundary: periodic
  threshold: smooth
  features: 16
  transfer: true
  confidence: false
  residual: false
  gaps: false
  passthrough: null
  hops:
  - 1
  - 3
  - 9
  - 27
  dilations:
  - 1
  learn_dictionary: true
  learn_rho: true
  learn_thresholds: true
ckpt_path: null
weights_only: true
