"""Training a generative adversarial network (GAN) on crops of a geology.

A generator G turns Gaussian noise z, the latent, into a level set for each facies. A critic D
learns to tell crops of G(z) from crops of the training image, and G learns to fool it. The image
takes the place that it has in multiple-point statistics, and the critic that of the template.

The modules, in the order in which to read them:

    presets      the named set-ups
    plan         a preset fitted to the size of the image's bodies
    base         what every GAN here has: networks, optimizers and random numbers
    levelset     one training step of the default GAN
    adversarial  the critic's and the generator's losses
    matching     losses on proportions and variograms
    artefacts    losses on broken bodies, specks and the generator's lattice
    feedback     how those losses are weighted
    kernels      limits on the generator, against frayed edges and woven texture
    soap         the optimizer
    augment      what is done when the image is small
    published    the GANs of three papers
    loop         the steps of a run, its budget, its reviews and its `checkpoint`
    transfer     starting from another model's weights

`hardware` and `shortcuts` are about speed, and not about what is learned.

A crop is a window of a map, or of a cut through a volume. A field is one channel of the
generator's output: the level set of a facies, or a band of values. A point is a cell of the
generator's finest features, and covers `Plan.scale` cells of the image.
"""
