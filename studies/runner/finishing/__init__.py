"""Go on from a grey design to a sharp part that holds its limits. docs/finishing.md has the method.

`plan` lists the stages, and `stages` poses each. `anchors` finds where the part must be, and
`shape` maps the variables to it. Between stages, `correcting` makes it one piece (`joining`),
verifies it (`checking`), and moves the limits by what it misses (`hot_spots`), into a `progress`.
"""
