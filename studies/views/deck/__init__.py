"""A design as a CalculiX deck.

`stating` puts a model's set-up into the `statement` that a run file keeps. From that file,
`writing` makes the deck, of the `cells` that remain.
"""
