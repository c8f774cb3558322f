"""Liu 2021: a power law of fade whose two parameters are predicted from the early cycles."""
