"""Reading the `assumptions` table, and the flags that it lowers."""

ALIKE, REACH = "the arms are alike", "everyone could have been assayed"
SELECTION, DROPOUT = "nothing else decided who was assayed", "dropout is unrelated to the marker"
DATE, PLATE = "the marker is unrelated to the date", "the marker is unrelated to the plate"
WEIGHTS, CARRIER = "the weights do their job", "no one person or cluster carries a finding"
EXACTNESS, VARIANT = "the titre is exact", "a variant leaves the placebo risk as it is"


def verdicts(result):
    return result.assumptions.set_index("assumption")["verdict"]


def statement(result, assumption):
    return result.assumptions.set_index("assumption")["statement"][assumption]


def doubted(result):
    return list(result.assumptions.query("verdict == 'doubtful'")["assumption"])


def flags(table, query):
    return set(table.query(query)["support"])


def is_near(row, truth):
    return abs(row["estimate"] - truth) < 3 * row["se"]
