"""Erasure through a project's links: what is theirs alone goes, and what others share stays."""

import sqlite3
from contextlib import closing

import pytest

from tasks import ingest
from tasks.common.errors import PipelineError, UsageError
from tasks.erasure.request import ErasureRequest, keys_in
from tasks.erasure.steps import erase
from tasks.join import join
from tasks.warehouse import connect, quarantine
from tests.lender import Lender, cells, day
from tests.traces import stored

SETTINGS = """
name: bank
key: loan
response: {path: loans.csv, column: loss}
sources:
  application:
    path: loans.csv
    columns: {account: id, amount: number}
  owner:
    path: owners/{date}.csv
    join: account
    where: {role: owner}
    columns: {client: id}
  person:
    path: clients.csv
    join: client
    key: ID
    columns: {age: number, district: id}
  area:
    path: districts.csv
    join: district
    columns: {wage: number}
  payments:
    path: payments/{date}.csv
    join: account
    columns: {value: number}
    summaries: {paid: {sum: value}}
"""
LOANS = "loan,account,amount,loss\nL-ann,A-ann,1,0\nL-bob1,A-bob1,2,1\n"
LOANS += "L-bob2,A-bob2,3,0\nL-cy,A-cy,4,1\n"
FILES = {
    "loans.csv": LOANS,
    f"owners/{day(0)}.csv": "account,client,role\nA-ann,C-ann,owner\nA-bob1,C-bob,owner\n"
    "A-bob2,C-bob,owner\nA-cy,C-bob,owner\nA-ann,C-bob,signatory\n",
    f"owners/{day(1)}.csv": "account,client,role\nA-cy,C-cy,owner\n",
    "clients.csv": "ID,age,district\nC-ann,31,D-town\nC-bob,42,D-town\nC-cy,53,D-farm\n",
    "districts.csv": "district,wage\nD-town,10\nD-farm,20\n",
    f"payments/{day(0)}.csv": "account,value\nA-ann,5\nA-bob1,1,ragged\nA-bob1,6\n"
    "A-cy,2,torn\nA-cy,7\n",
}


@pytest.fixture
def bank(ingested):
    return ingested(SETTINGS, FILES)


def sources(bank):
    return ingest.ingest_all(bank.project, day(2))


def records(bank):
    return cells(join.__wrapped__(bank.project, sources(bank)).where("true"))


def erased(bank, *keys, **request):
    return erase(bank.project, ErasureRequest.of(bank.project.config, keys, **request))


def test_record_takes_the_rows_that_are_its_alone(bank):
    before = records(bank)
    done = erased(bank, "L-ann")
    assert stored(bank, "-ann", "D-town") == ["D-town"]
    assert (done.warehouse_rows, done.shared_ids) == (5, {"district": 1})
    assert records(bank).equals(before.drop("L-ann"))


def test_client_with_another_loan_stays_and_is_pointed_out(bank):
    before = records(bank)
    assert erased(bank, "L-bob1").shared_ids == {"client": 1}
    assert stored(bank, "-bob1", "ragged", "C-bob") == ["C-bob"]
    assert records(bank).equals(before.drop("L-bob1"))
    typed_deliveries = [typed for source in sources(bank) for typed in source.typed_deliveries]
    with connect(bank.project.warehouse_path) as warehouse:
        assert quarantine(warehouse, typed_deliveries)[["line", "key"]].to_numpy().tolist() == [
            [5, "A-cy"]
        ]


def test_client_takes_their_loans_but_not_one_they_sign_for_or_were_given_by_mistake(bank):
    before = records(bank)
    erased(bank, "C-bob", by="client")
    assert not stored(bank, "-bob")
    assert records(bank).equals(before.loc[["L-ann", "L-cy"]])
    bank.project.warehouse_path.unlink()
    assert records(bank).equals(before.loc[["L-ann", "L-cy"]])
    assert not stored(bank, "-bob")
    erased(bank, "C-cy", by="client")
    assert list(records(bank).index) == ["L-ann"]


def test_new_loan_of_an_erased_client_never_becomes_a_record(bank):
    erased(bank, "C-bob", by="client")
    bank.write("loans.csv", LOANS + "L-bob3,A-bob3,9,0\n")
    bank.write(f"owners/{day(2)}.csv", "account,client,role\nA-bob3,C-bob,owner\n")
    bank.write(f"payments/{day(2)}.csv", "account,value\nA-bob3,8\nA-ann,1\n")
    assert records(bank)["paid"].to_dict() == {"L-ann": 6, "L-cy": 7}
    assert not stored(bank, "-bob")


def test_key_that_comes_only_later_takes_its_linked_rows_then(bank):
    assert erased(bank, "L-dee").warnings[0].startswith("Nothing stored has the loan 'L-dee'")
    bank.write("loans.csv", LOANS + "L-dee,A-dee,9,0\n")
    bank.write(f"owners/{day(2)}.csv", "account,client,role\nA-dee,C-dee,owner\n")
    bank.write("clients.csv", FILES["clients.csv"] + "C-dee,20,D-farm\n")
    assert records(bank).loc["L-cy", "wage"] == 20
    assert not stored(bank, "-dee")


def test_id_that_was_erased_with_a_record_is_warned_of_and_can_be_readmitted(bank):
    erased(bank, "L-cy")
    bank.write("clients.csv", FILES["clients.csv"].replace("31,D-town", "31,D-farm"))
    [note] = (
        note
        for source in sources(bank)
        if source.name == "person"
        for note in source.typed_deliveries[0].notes
    )
    assert "area will have nothing for it" in note
    erased(bank, "D-farm", by="district", readmit=True)
    assert records(bank).loc["L-ann", "wage"] == 20
    assert not stored(bank, "L-cy", "C-cy", "will have nothing")


def test_event_belongs_to_whom_it_was_last_booked(bank):
    bank.configure(SETTINGS + "    row_id: ref")
    first = "ref,account,value\nR-ann,A-cy,1\nR-cy,A-ann,2\nR-3,A-cy,4\n"
    bank.write(f"payments/{day(0)}.csv", first)
    bank.write(f"payments/{day(1)}.csv", "ref,account,value\nR-ann,A-ann,1\nR-cy,A-cy,2\n")
    assert records(bank).loc["L-cy", "paid"] == 6
    erased(bank, "L-ann")
    assert records(bank).loc["L-cy", "paid"] == 6
    assert not stored(bank, "-ann")


def test_key_in_someone_elses_row_stays_and_is_warned_of(bank):
    bank.write("districts.csv", "district,wage,note\nD-town,10,first was L-ann\nD-farm,20,\n")
    records(bank)
    [warning] = erased(bank, "L-ann").warnings
    assert "rows of area have an erased key or id in the column note" in warning


def test_kept_id_leaves_its_rows(bank):
    erased(bank, "L-cy", keep=["district"])
    bank.project.warehouse_path.unlink()
    records(bank)
    assert stored(bank, "-cy", "D-farm") == ["D-farm"]


def test_kept_id_is_remembered_when_a_restored_warehouse_is_swept(bank):
    path = bank.project.warehouse_path
    backup = path.read_bytes()
    erased(bank, "L-cy", keep=["district"])
    path.write_bytes(backup)
    records(bank)
    assert stored(bank, "-cy", "D-farm") == ["D-farm"]
    path.write_bytes(backup)
    erased(bank)
    assert stored(bank, "-cy", "D-farm") == ["D-farm"]


def test_replaced_delivery_and_source_that_is_no_longer_configured_are_cleaned(bank):
    bank.write("loans.csv", LOANS.replace("L-ann,A-ann,1,0\n", ""))
    records(bank)
    bank.configure(SETTINGS[: SETTINGS.index("  payments:")])
    erased(bank, "L-ann")
    assert stored(bank, "-ann", "A-cy") == ["A-cy"]


def test_restored_warehouse_is_swept_by_the_next_run(bank):
    path = bank.project.warehouse_path
    backup = path.read_bytes()
    erased(bank, "L-ann")
    path.write_bytes(backup)
    assert "L-ann" not in records(bank).index
    assert not stored(bank, "-ann")


def test_former_warehouse_is_overwritten(bank):
    with bank.project.warehouse_path.open("rb") as former:
        erased(bank, "L-ann")
        assert set(former.read()) == {0}


def test_run_refuses_an_older_list_and_a_renamed_id(bank):
    erased(bank, "L-ann")
    older = bank.project.erasure_list_path.read_bytes()
    erased(bank, "C-bob", by="client")
    bank.configure(
        SETTINGS.replace("client: id", "who: {type: id, from: client}").replace(
            "join: client", "join: who"
        )
    )
    with pytest.raises(PipelineError, match="erased by client, which is no longer an id"):
        records(bank)
    bank.project.erasure_list_path.write_bytes(older)
    with pytest.raises(PipelineError, match="has had 2 erasures"):
        records(bank)


def test_database_is_kept_out_and_listed(bank):
    with closing(sqlite3.connect(bank.folder / "bureau.db")) as database, database:
        database.execute("CREATE TABLE scores AS SELECT 'L-ann' AS loan, 1 AS score")
        database.execute("INSERT INTO scores VALUES ('L-cy', 2)")
    source = "  bureau: {database: 'sqlite:///bureau.db', table: scores, columns: {score: number}}"
    bank.configure(SETTINGS + source)
    records(bank)
    assert erased(bank, "L-ann").databases == ("bureau",)
    bank.project.warehouse_path.unlink()
    assert records(bank)["score"].dropna().to_dict() == {"L-cy": 2}
    assert not stored(bank, "-ann")


@pytest.mark.parametrize(
    "text",
    ["007\n\n 8 \n", "\ufeffLoan\r\n007\r\n8\r\n", "when;loan\nmay;007\njune;8\n"],
)
def test_keys_come_from_a_list_or_a_table(tmp_path, text):
    (tmp_path / "keys.csv").write_text(text, "utf-8")
    assert keys_in(tmp_path / "keys.csv", "loan") == ["007", "8"]


def test_request_reads_keys_as_a_delivery_does_and_refuses_what_is_none(tmp_path):
    config = Lender(tmp_path).configure(SETTINGS).project.config
    assert ErasureRequest.of(config, [" 42.0", "42", "042"]).keys == ("42", "042")
    with pytest.raises(UsageError, match="Its ids are account, client, district"):
        ErasureRequest.of(config, ["31"], by="age")
    with pytest.raises(UsageError, match="cannot be a key"):
        ErasureRequest.of(config, ["1.2E+11"])
