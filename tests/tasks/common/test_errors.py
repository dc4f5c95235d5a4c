from tasks.common.errors import DataError, as_pipeline_error


def test_a_cause_that_may_quote_a_row_is_kept_from_prefect():
    error = DataError("lab.csv, line 2, column sugar: 'secret' is not a number.")
    assert error.without_values == "The data was refused: lab.csv, line 2, column sugar …"
    assert DataError.plain("lab.csv: it is absent.").without_values == "lab.csv: it is absent."


def test_an_unforeseen_error_tells_prefect_only_its_kind():
    error = as_pipeline_error(KeyError("secret"))
    assert "secret" in str(error)
    assert error.without_values == "An unexpected KeyError stopped the run."
