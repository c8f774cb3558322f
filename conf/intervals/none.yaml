# No interval, unless the model has its own.
{}
