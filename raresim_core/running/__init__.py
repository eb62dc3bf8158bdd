"""Runs side by side, and what they tell: the result, its errors and its cautions."""
