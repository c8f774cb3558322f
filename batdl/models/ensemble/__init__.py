"""`model=ensemble`: several regressors on early signs of ageing, with intervals and a warning."""
