"""The committor, learned from the family trees of pilot runs. `learner.py` is the outline."""
