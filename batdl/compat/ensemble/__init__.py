"""The ensemble before version 4 of the saved model: its features, stacking and further members."""
