"""A model's formulas become machine code that moves paths a block of steps at a time."""
