"""HiGHS, called directly."""

import highspy


def new_highs(**options: object) -> highspy.Highs:
    """A silent HiGHS with these options, which it would ignore without a word if misspelt."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name} = {value!r}.")
    return highs
