"""Single cells, with no mesh: their shapes, their Gauss rules and their matrices."""
