import bayesrel as br

TRUTH = {"strength_rate": 1, "stress_rate": 0.5}


def study(*args, **options):
    return br.study(*args, **{"random_seed": 1, "progressbar": False, "workers": 1} | options)


SLOW = ("weibull", {"shape": 2, "strength_scale": [1, 2], "stress_scale": 1}, [8], ["mle", "spacings"])
"""A study whose replicates are taken one by one, in many small chunks."""


def plan(*args, **options):
    return br.plan(*args, **{"random_seed": 1, "progressbar": False, "workers": 1} | options)


def kept_study(folder, **options):
    return study("exponential", TRUTH, [8], ["mle"], **{"replicates": 100, "checkpoint": folder} | options)


CALIBRATED = {
    "exponential": {"priors": {"rate": "Gamma(4, 4)"}},
    "burr12": {"known": {"scale": 1}, "shared": ["shape"], "priors": {"shape": "Gamma(8, 5)", "power": "Gamma(4, 3)"}},
    "glfr": {"known": {"a": 0.5, "b": 1}, "priors": {"power": "Gamma(4, 3)"}},
}


def calibration_model(family, stop):
    sample = br.simulate("exponential(1)", br.Scheme.hybrid([2] * 8, stop), random_seed=1)
    return br.StressStrength(sample, sample, family, **CALIBRATED[family])
