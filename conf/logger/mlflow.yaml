# Needs the mlflow extra. Each fit is an MLflow run, tagged with the run folder's name.
mlflow:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  tracking_uri: "sqlite:///{run}/mlflow.db"  # or your server's address
  artifact_location: null
  experiment_name: batdl
  run_name: "{fit}"
  tags:
    run: "{run_name}"
