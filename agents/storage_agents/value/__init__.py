"""The value learner: it knows the physics and the costs, and learns what stored energy is worth.

`learning.py` holds the method, and `choice.py` the decision that it is built on.
"""
