"""Watch, Judge, Compare and Lessons."""
