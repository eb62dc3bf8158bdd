"""All that is particular to the rate of a transition.

`base` has what every algorithm for a rate shares. `splitting`, `forward_flux` and `long_path` count
`cycles` round A, `recycling` is weighted ensemble's form, and `basin` is the pilot that gives them
their time scales. `times` and `cautions` say what the runs mean.
"""
