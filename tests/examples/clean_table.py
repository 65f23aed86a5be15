from bayesrel import Sample

CLEAN = (
    "sample,value,status\nstrength,1200.5,failed\nstrength,950,censored\nstrength,870.25,failed\n"
    "stress,410.5,failed\nstress,380,failed\n"
)
EXPECTED = Sample.from_rows([1200.5, 950, 870.25], ["failed", "censored", "failed"]), Sample.complete([410.5, 380])
