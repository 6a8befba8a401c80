def guaranteed(model, bound=0.5, disturbance=None, prior=None, **options):
    """A configuration. A model may be given by its type alone, and a prior as its lower and upper bounds."""
    config = {
        "model": {"type": model} if isinstance(model, str) else model,
        "sensor": {"bound": bound},
        "filter": {"type": "guaranteed", **options},
    }
    if disturbance is not None:
        config["disturbance"] = {"bound": disturbance}
    if prior is not None:
        config["prior"] = {"lower": prior[0], "upper": prior[1]}
    return config


def holds(result, truth):
    return bool((result.lower <= truth).all() and (truth <= result.upper).all())
