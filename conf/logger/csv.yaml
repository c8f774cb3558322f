# Writes csv/FIT/version_0/metrics.csv; a resumed fit goes on in version_1.
csv:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: "{run}/csv"
  name: "{fit}"
