"""The convex hull of each chain's choices, which `distflow` and `lpf` share.

docs/architecture.md draws the words: junction, chain, piece, home, stub, group, sag and excess.

    chains     the grid, reduced to pieces          pieces    their AC equations
    groups     the pieces that share a tangent      bounds    what their inputs can be
    inputs     their variables                      joints    the rows between groups
    tangents   where to take tangents               coverage  which ones add nothing
    choices    which pieces are on                  paths     rows for binding limits
    parallels  the angles on kept loops             orders    how to branch on a chain
    floors     the lowest voltages                  regions   where to part a large grid
    model      all of it as a `Model`

Voltages and flows are complex where they have two parts. Matrices over (scenario, group) have a
row for each, scenario by scenario.
"""
