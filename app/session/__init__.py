"""One visitor's settings, link, jobs and frames, and the limits on them."""
