"""Go on from a grey design to a sharp part that holds its limits. docs/finishing.md has the method.

`anchors` finds where the part must be, and `shape` maps the variables to it. `stages` sharpens it,
`joining` makes it one piece, and `correcting` moves the limits by what the verified part misses.
"""
