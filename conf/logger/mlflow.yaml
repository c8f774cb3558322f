# Needs the mlflow extra. Each fit is an MLflow run, tagged with the run folder.
mlflow:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  tracking_uri: null  # MLFLOW_TRACKING_URI, or else mlflow.db in the working folder
  artifact_location: null
  experiment_name: batdl
  run_name: "{fit}"
  tags:
    run: "{run_name}"
    folder: "{run}"
