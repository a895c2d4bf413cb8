"""Step 3, continued: a window as time courses that each have their own error."""

import numpy as np

from ..._solvers.dense import inverse_root
from .. import constants
from ..noise.inputs import WhiteWindow
from .forward_error import WindowErrors
from .likelihood import Observation
from .nuisance import Component, Terms


def make_components(
    window: WhiteWindow, terms: Terms, errors: WindowErrors
) -> list[Component]:
    """Give a component to each principal time course whose error reaches the noise.

    An error follows the time course of the field that it distorts. The last component
    has the other courses.
    """
    whole = Observation(window.data, window.prior_dof, 1, window.suppressed)
    axes, sizes, _ = np.linalg.svd(window.data, full_matrices=False)
    patterns, variance, components = axes * sizes, window.variance, []
    if not window.prior_dof:
        least = constants.ROUNDING * np.mean(patterns**2)
        variance = max(variance, errors.noise_variance(patterns), least)
    for pattern in patterns.T:
        error, roughest = errors.of(pattern / np.sqrt(variance))
        if error.trace() <= constants.NEGLIGIBLE_ERROR * len(error):
            break
        # Heads differ in the size of their error. So the scale of the sum has few
        # degrees of freedom, by Satterthwaite's formula.
        share = 1 - np.sum(inverse_root(np.eye(len(error)) + error) ** 2) / len(error)
        of_noise = window.prior_dof or constants.NOISE_LEVEL_DOF
        dof = 1 / ((1 - share) ** 2 / of_noise + share**2 / constants.ERROR_DOF)
        own = Observation(pattern[:, None], dof, variance, window.suppressed)
        # An average's strongest time course can be that of its noise.
        free = terms if window.prior_dof else terms.with_noise(len(error))
        components.append(Component(own, free.with_roughness(roughest), error))
    if not components:
        return [Component(whole, terms)]
    rest = patterns[:, len(components) :]
    return components + [Component(whole._replace(data=rest), terms)] * (rest.size > 0)
