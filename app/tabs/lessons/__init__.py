"""The Lessons tab, and the files that it reads."""
