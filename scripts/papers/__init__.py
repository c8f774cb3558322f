"""One module for each paper, with `tables(runner)`."""
