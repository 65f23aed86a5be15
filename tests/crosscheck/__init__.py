"""Generated models, on which the methods referee one another. benchmarks/agreement.py is the long run.

Rewritten
    Another unit, sides exchanged, repeated rows, a Weibull as an exponential, or a family defined by the user gives the
    same value, interval and standard error. The slow methods take one of these ways a model.
Shortcuts
    The closed-form MLE equals the search, and `study` equals `estimate` on the same replicates.
Compiled
    The compiled density and gradient equal PyMC's density and its slope.
Integrals
    `exact` is within its `error` of brute force on SciPy's densities, and NUTS within Monte Carlo error of `exact`,
    unless they say that they are unsure.
Weighted
    `importance` is within its promised error of `exact` and of NUTS, and modes that are found together are each one's.
Words
    Every Bayesian method gives the same warnings, and no text has a `nan` or two signs in a row.

`designs.py` generates batches, covariates and truncation under every censoring. It holds their likelihood and R to
SciPy's on a fine grid, the answer to other units, labels and row order, the compiled density to PyMC's, and NUTS to
importance sampling with the effects integrated out. `literature.py` does the same for the defined families, the further
schemes, loads, proof loads and percentile priors, without brute force where SciPy lacks the family.

`loads.py` generates loggers' records with gaps, thresholds, a life and a load factor. It holds their likelihood, R and
posterior to pandas and SciPy.

`parts.py` generates failure modes, unlike parts, censored pairs and spreads that vary, with sizes and proof loads. It
holds their likelihood and R to SciPy and the textbook formulas, and NUTS to importance sampling.

`services.py` generates draws with batches, load factors, proof loads, systems, copulas and bounded supports. It holds R
at each to brute force on SciPy's distributions.

`matrix.py` crosses the model's options with the public verbs, and accepts only an answer or an InputError.
`verdicts.py` checks that more uncertainty never improves a bound, that the margin and a solved value just meet the
target, and that a reloaded fit gives the same verdict.
"""
