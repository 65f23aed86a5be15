import bayesrel as br

TRUTH = {"strength_rate": 1, "stress_rate": 0.5}


def study(*args, **options):
    return br.study(*args, **{"random_seed": 1, "progressbar": False, "workers": 1} | options)


SLOW = ("weibull", {"shape": 2, "strength_scale": [1, 2], "stress_scale": 1}, [8], ["mle", "lindley"])


def plan(*args, **options):
    return br.plan(*args, **{"random_seed": 1, "progressbar": False, "workers": 1} | options)


def kept_study(folder, **options):
    return study("exponential", TRUTH, [8], ["mle"], **{"replicates": 100, "checkpoint": folder} | options)
