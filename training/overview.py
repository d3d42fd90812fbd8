"""What ``lgtorch-train --help`` says before Lightning's own list of every key."""

OVERVIEW = """\
usage: lgtorch-train {fit,validate,test,predict} --config PRESET_OR_FILE [--KEY VALUE ...]

example: lgtorch-train fit --config recordings --data.folder clean_files

presets, by what you have:
  recordings        clean recordings
  recorded-noise    clean recordings, and recordings of the noise alone (--data.noise FOLDER)
  pairs             noisy recordings or images, each with a partner (--data.targets FOLDER);
                    for images it runs image-pairs
  noisy             noisy recordings alone
  camera            clean images, for the noise of real detectors; camera-colour for RGB
  image             clean images, for white noise of a known level; image-colour for RGB
  volume            clean stacks, or still images
  coloured          nothing: it tunes `general` to filtered noise
  varying           nothing: it tunes `general` to a σ for each sample, and to dense gaps
  predict           a folder to denoise (--data.output FOLDER), for the predict command

presets that rebuild a shipped model:
  general, ecg, ecg-ambulatory, pwc, pwc-small, signature, noise, noise-judge,
  noise-level, noise-short, gate, camera, camera-colour, judge, judge-colour, image,
  image-colour, volume, schedule, schedule-image, schedule-volume

the keys that matter most:
  --data.folder FOLDER        your files
  --weights NAME_OR_FILE      start from, or evaluate, a trained model
  --trainer.max_epochs N      how long to train
  --model.learning_rate RATE  lower it, to about 0.005, with --weights
  --optimizer NAME            one of torch's in place of SOAP, with --optimizer.lr RATE
  --network.layers N          how large the network is
  --ckpt_path last            resume the newest run
  --print_config              show every key with its value, and stop
"""
