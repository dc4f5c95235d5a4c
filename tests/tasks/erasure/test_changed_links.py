"""Erasure when ssi.yaml has changed. The ids are small numbers that overlap between columns."""

import json

import pytest
import yaml

from tasks import ingest
from tasks.common.errors import PipelineError
from tasks.erasure.request import ErasureRequest
from tasks.erasure.steps import ErasureIncompleteError, erase
from tasks.warehouse import connect
from tests.lender import day
from tests.traces import stored_rows

SETTINGS = """
name: bank
key: loan
response: {path: loans.csv, column: loss}
sources:
  application: {path: loans.csv, columns: {account: id, amount: number}}
  owner: {path: owners.csv, join: account, where: {role: owner}, columns: {client: id}}
  person: {path: people.csv, join: client, key: ID, columns: {age: number}}
  payments:
    path: payments.csv
    join: account
    key: acct
    columns: {value: number}
    summaries: {paid: {sum: value}}
"""
# Ann has loan 1, account 2, client number 3 and card 4. Dee only signs for her account.
FILES = {
    "loans.csv": "loan,account,card,branch,amount,loss,tag\n"
    "1,2,4,8,10.5,0,ann's loan\n2,3,2,8,20,1,bob's loan\n3,4,1,9,30,0,cy's loan\n",
    "owners.csv": "account,client,role,tag\n"
    "2,3,owner,ann's account\n3,1,owner,bob's account\n4,2,owner,cy's account\n"
    "2,4,signatory,ann's signatory\n",
    "people.csv": "ID,age,tag\n3,31,ann's age\n1,42,bob's age\n2,53,cy's age\n4,64,dee's age\n",
    "payments.csv": "acct,value,tag\n2,1,ann's payment\n3,2,bob's payment\n4,3,cy's payment\n",
}
CARDS = "card,credit,tag\n4,1,ann's card\n2,4,bob's card\n1,2,cy's card\n3,4,a stranger's card\n"


@pytest.fixture
def bank(ingested):
    return ingested(SETTINGS, FILES)


def tags(bank):
    return {cells[-1] for cells in stored_rows(bank)}


def without_ann(tags):
    return {tag for tag in tags if not tag.startswith("ann's")}


def erased(bank, *keys, **request):
    return erase(bank.project, ErasureRequest.of(bank.project.config, keys, **request))


def run(bank):
    ingest.ingest_all(bank.project, day(6))


def change(bank, *dropped, columns=None, **sources):
    """Drop sources, add others, and give the application these ids."""
    settings = yaml.safe_load(SETTINGS)
    kept = {name: source for name, source in settings["sources"].items() if name not in dropped}
    if columns is not None:
        kept["application"]["columns"] = columns | {"amount": "number"}
    bank.configure(settings | {"sources": kept | sources})


def declare_cards(bank):
    bank.write("cards.csv", CARDS)
    cards = {"path": "cards.csv", "join": "card", "columns": {"credit": "number"}}
    change(bank, columns={"account": "id", "card": "id"}, cards=cards)


ALL_JOINED = ("owner", "person", "payments")


@pytest.mark.parametrize(
    ("dropped", "columns"),
    [
        (["payments"], None),
        (["owner", "person"], None),
        (ALL_JOINED, {}),
        (ALL_JOINED, {"account": "category"}),
        (ALL_JOINED, {"number": {"type": "id", "from": "account"}}),
        (ALL_JOINED, {"account": {"type": "id", "from": "card"}}),
    ],
    ids=["source", "link table", "id", "id made a covariate", "id renamed", "id re-keyed"],
)
def test_rows_of_a_dropped_source_go_and_no_one_elses(bank, dropped, columns):
    before = tags(bank)
    change(bank, *dropped, columns=columns)
    run(bank)
    assert erased(bank, "1").warnings == ()
    assert tags(bank) == without_ann(before)


def test_dropped_source_is_followed_through_a_renamed_one(bank):
    before = tags(bank)
    change(
        bank,
        "application",
        *ALL_JOINED,
        form={"path": "loans.csv", "columns": {"amount": "number"}},
    )
    erased(bank, "1")
    assert tags(bank) == without_ann(before)


def test_id_that_is_declared_after_an_erasure_keeps_their_rows_out(bank):
    erased(bank, "1")
    bank.write("loans.csv", FILES["loans.csv"].replace("1,2,4,8,10.5,0,ann's loan\n", ""))
    before = tags(bank)
    declare_cards(bank)
    run(bank)
    assert tags(bank) - before == {"bob's card", "cy's card", "a stranger's card"}
    bank.write("cards.csv", CARDS + "4,9,ann's new card\n")
    run(bank)
    assert tags(bank) == without_ann(tags(bank))


def test_second_erasure_finds_what_came_in_by_a_new_id(bank):
    erased(bank, "1")
    declare_cards(bank)
    bank.ingest(6)  # as a run does that is killed after it
    assert "ann's card" in tags(bank)
    report = erased(bank)
    assert (report.warehouse_rows, report.warnings) == (1, ())
    assert tags(bank) == without_ann(tags(bank))


def test_list_notes_no_declared_value_amount_or_shared_value(bank):
    erased(bank, "1")
    cells = json.loads(bank.project.erasure_list_path.read_text())["cells"]
    noted = {(source, name) for source in cells for name, hashes in cells[source].items() if hashes}
    assert {name for _, name in noted} == {"card", "tag", "account"}
    assert ("payments", "tag") not in noted


def test_re_keyed_id_does_not_take_the_rows_that_now_have_its_old_value(bank):
    erased(bank, "1")
    bank.write("cards.csv", CARDS)
    cards = {"path": "cards.csv", "join": "account", "key": "card", "columns": {"credit": "number"}}
    change(bank, *ALL_JOINED, columns={"account": {"type": "id", "from": "card"}}, cards=cards)
    before = tags(bank)
    run(bank)
    assert tags(bank) - before == {"bob's card", "cy's card", "a stranger's card"}


def test_re_keyed_id_that_people_were_erased_by_is_refused(bank):
    erased(bank, "2", by="account")
    before = tags(bank)
    change(bank, *ALL_JOINED, columns={"account": {"type": "id", "from": "card"}})
    for command in (run, erased):
        with pytest.raises(
            PipelineError, match=r"application\.account\. Now it is application\.card"
        ):
            command(bank)
    assert tags(bank) == before


def test_new_id_after_an_erasure_of_an_earlier_release_is_warned_of(bank):
    erased(bank, "1")
    listed = json.loads(bank.project.erasure_list_path.read_text())
    del listed["cells"], listed["id_columns"], listed["erasures"][0]["notes_cells"]
    bank.project.erasure_list_path.write_text(json.dumps(listed))
    declare_cards(bank)
    run(bank)
    [warning] = erased(bank).warnings
    assert warning.startswith("cards.csv has 2 rows whose card no record has. It cannot be known")


def forget_links(bank):
    with connect(bank.project.warehouse_path) as warehouse:
        warehouse.execute("DROP TABLE links; UPDATE format SET version = 3")


def test_table_whose_join_is_unknown_is_left_and_warned_of(bank):
    forget_links(bank)
    change(bank, "payments")
    [warning] = erased(bank, "1").warnings
    assert "rows of payments" in warning
    assert {"ann's payment", "bob's payment", "cy's payment"} <= tags(bank)
    change(bank)
    assert erased(bank).warehouse_rows == 1


def test_distinctive_id_in_a_table_whose_join_is_unknown_fails_the_erasure(bank):
    bank.write("loans.csv", FILES["loans.csv"] + "4,AC-005,7,9,40,0,eve's loan\n")
    bank.write("payments.csv", FILES["payments.csv"] + "AC-005,4,eve's payment\n")
    run(bank)
    forget_links(bank)
    change(bank, "payments")
    with pytest.raises(ErasureIncompleteError) as raised:
        erased(bank, "4")
    assert ".ssi/warehouse.duckdb: the rows of payments.csv" in raised.value.places
