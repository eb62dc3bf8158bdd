"""One plot a file. Each takes plain arrays and results, and knows nothing of the page."""
