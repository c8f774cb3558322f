"""`model=ensemble`: several regressors on early features, with intervals and a warning."""
