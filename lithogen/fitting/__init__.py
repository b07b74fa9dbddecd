"""`lithogen fit` and `lithogen validate`: from wells to a case, and how well that predicts them.

    cells        the logged cells of a zone, and their holes
    logs         proportions, the vertical curve, beds, and scores with their standard errors
    prediction   kriging, and a truncated Gaussian level, at cells of other holes
    covariances  a variogram's fit, tuned on holes that are left out; indicator kriging
    levels       the Gaussian levels behind an order of facies
    names        what the names of facies say
    geologies    the models and images to choose among
    patterns     how well one of them explains the wells, and at which direction and size
    attributes   a map, a cube, points or SEG-Y, turned into probabilities by the wells
    choice       the geology and the residual of a zone
    zones        a case's zones, with the wells in the user's own facies
    keys         a choice as the keys of a case, each with what it rests on
    casefile     the fitted case, and its file
    api          `fit`
    validation   `validate`
    scores       the scores at blind cells, and in `blind_properties` those of properties
    pages        the reports of both, with their `charts`

`docs/fitting.md` describes the method.
"""
