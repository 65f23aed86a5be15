import json


def test_a_named_column_is_not_taken_for_a_count_or_a_status(cli, write):
    path = write("strength,n,coated\n" + "".join(f"{90 + 7 * i % 23},{1 + i % 5},{i % 2}\n" for i in range(20)))
    options = "--covariate", "n", "--covariate", "coated", "--at", "n=2", "--at", "coated=1"
    status, out, _ = cli("estimate", path, "--known-stress", 85, "--method", "mle", "--json", *options)
    assert (status, json.loads(out)["data"]["strength"]["failed"]) == (0, 20)
