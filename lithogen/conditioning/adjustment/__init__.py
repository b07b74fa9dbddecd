"""The smooth field that history matching adds to a member, whatever model drew it.

    fields    a realization as fields that can be averaged, and back
    row       how a member stores its field beside its latent
    drawing   the last stage of such a member's drawing

`lithogen.assimilation` works out how each step changes the field.
"""
