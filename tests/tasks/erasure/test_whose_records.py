"""Erasure takes the right person when an account changes hands, or a person has two roles."""

import pytest

from tasks import ingest
from tasks.common.errors import PipelineError, UsageError
from tasks.erasure import steps
from tasks.erasure.request import ErasureRequest
from tasks.join import join
from tests.lender import cells, day
from tests.traces import stored, stored_rows

SETTINGS = """
name: bank
key: loan
decided: at
response: {path: loans.csv, column: loss}
sources:
  application: {path: loans.csv, columns: {at: date, account: id, amount: number}}
  person: {path: people.csv, join: client, columns: {age: number}}
"""
TIMED = "  owner: {path: owners.csv, join: account, time: t, columns: {client: id, t: date}}"
DATED = "  owner: {path: 'owners/{date}.csv', join: account, columns: {client: id}}"
HEADER = "loan,at,account,amount,loss\n"
OLD, NEW = f"L-old,{day(1)},A-1,1,0\n", f"L-new,{day(4)},A-1,2,1\n"
ZED, LATER = f"L-zed,{day(1)},A-2,3,1\n", f"L-later,{day(5)},A-1,4,0\n"
OWNERS = f"account,client,t\nA-1,C-old,{day(0)}\nA-2,C-zed,{day(0)}\n"
HANDOVER = f"A-1,C-new,{day(3)}\n"


@pytest.fixture
def bank_of(ingested):
    def bank_of(owner=TIMED, loans=OLD + NEW, handover=HANDOVER):
        files = {
            "loans.csv": HEADER + ZED + loans,
            "people.csv": "client,age\nC-old,30\nC-new,40\nC-zed,50\n",
            "owners.csv": OWNERS + handover,
            f"owners/{day(0)}.csv": OWNERS,
            f"owners/{day(3)}.csv": "account,client,t\n" + handover,
        }
        return ingested(SETTINGS + owner, files)

    return bank_of


def ages(bank):
    records = join.__wrapped__(bank.project, ingest.ingest_all(bank.project, day(6)))
    return cells(records.where("true"))["age"].fillna(0).to_dict()


def notes(bank):
    sources = ingest.ingest_all(bank.project, day(6))
    return " ".join(
        note for source in sources for typed in source.typed_deliveries for note in typed.notes
    )


def erased(bank, *keys, dry_run=False, **request):
    request = ErasureRequest.of(bank.project.config, keys, **request)
    return steps.erase(bank.project, request, dry_run=dry_run)


@pytest.mark.parametrize("timing", ["time: t, until: ended", "known_on: t", "until: ended"])
def test_record_is_not_erased_with_a_holder_whose_row_did_not_count(ingested, timing):
    columns = "{client: id, t: date, ended: date}"
    owner = f"  owner: {{path: owners.csv, join: account, {timing}, columns: {columns}}}"
    owners = f"account,client,t,ended\nA-1,C-old,{day(0)},{day(0)}\nA-1,C-new,{day(3)},{day(9)}\n"
    files = {
        "loans.csv": HEADER + ZED + NEW,
        "people.csv": "client,age\nC-old,30\nC-new,40\nC-zed,50\n",
        "owners.csv": f"{owners}A-2,C-zed,{day(0)},\n",
    }
    bank = ingested(SETTINGS + owner, files)
    erased(bank, "C-old", by="client")
    assert not stored(bank, "C-old")
    assert ages(bank) == {"L-new": 40, "L-zed": 50}


@pytest.mark.parametrize(
    ("owner", "who", "left"),
    [(DATED, "old", {"L-new": 40}), (TIMED, "new", {"L-old": 30})],
    ids=["former", "present"],
)
def test_record_is_its_holders_at_the_decision(bank_of, owner, who, left):
    bank = bank_of(owner)
    assert erased(bank, f"C-{who}", by="client", dry_run=True).warehouse_rows == 3
    assert erased(bank, f"C-{who}", by="client").shared_ids == {"account": 1}
    assert not stored(bank, f"C-{who}", f"L-{who}")
    assert ages(bank) == left | {"L-zed": 50}
    bank.project.warehouse_path.unlink()
    assert ages(bank) == left | {"L-zed": 50}
    assert not stored(bank, f"C-{who}", f"L-{who}")


@pytest.mark.parametrize(("key", "by"), [("C-new", "client"), ("L-new", "loan")])
def test_former_holder_without_a_record_stays(bank_of, key, by):
    bank = bank_of(loans=NEW)
    erased(bank, key, by=by)
    assert ages(bank) == {"L-zed": 50}
    assert stored(bank, "C-new", "L-new", "C-old") == ["C-old"]


def test_record_from_before_any_holder_is_refused_until_it_is_settled(bank_of):
    bank = bank_of(loans=OLD + f"L-early,{day(-9)},A-1,5,0\n", handover="")
    with pytest.raises(UsageError, match=r"1 record \('L-early'\).*Nothing was erased"):
        erased(bank, "C-old", by="client")
    with pytest.raises(UsageError, match="'L-old' is not in doubt"):
        erased(bank, "C-old", by="client", spare=["L-early", "L-old"])
    assert not bank.project.erasure_list_path.exists()
    erased(bank, "C-old", by="client", spare=["L-early"])
    assert ages(bank) == {"L-early": 0, "L-zed": 50}
    assert not stored(bank, "C-old", "L-old")


def test_later_record_is_the_next_holders(bank_of):
    bank = bank_of()
    erased(bank, "C-old", by="client")
    bank.write("loans.csv", HEADER + ZED + OLD + NEW + LATER)
    bank.write("owners.csv", OWNERS + HANDOVER + f"A-3,C-zed,{day(0)}\n")
    assert ages(bank) == {"L-later": 40, "L-new": 40, "L-zed": 50}


def test_later_record_of_the_erased_holder_is_not_given_to_the_former_one(bank_of):
    bank = bank_of()
    erased(bank, "C-new", by="client")
    bank.write("loans.csv", HEADER + ZED + OLD + NEW + LATER)
    with pytest.raises(PipelineError, match=r"1 record \('L-later'\)"):
        ages(bank)
    erased(bank, "L-later")
    assert ages(bank) == {"L-old": 30, "L-zed": 50}


def test_account_that_passes_to_an_erased_person_does_not_take_its_records(bank_of):
    bank = bank_of(DATED, loans=OLD, handover="")
    erased(bank, "C-new", by="client")
    bank.write(f"owners/{day(3)}.csv", "account,client,t\n" + HANDOVER)
    with pytest.raises(PipelineError, match="'L-old'"):
        ages(bank)
    erased(bank, spare=["L-old"])
    assert ages(bank) == {"L-old": 30, "L-zed": 50}


def test_erased_account_that_passes_on_is_warned_of_and_can_be_readmitted(bank_of):
    bank = bank_of(loans=OLD, handover="")
    erased(bank, "C-old", by="client")
    bank.write("owners.csv", OWNERS + HANDOVER)
    assert "an erased person's account has another client" in notes(bank)
    assert stored(bank, "C-new") == ["C-new"]
    erased(bank, "A-1", by="account", readmit=True)
    bank.write("loans.csv", HEADER + ZED + OLD + NEW)
    with pytest.raises(PipelineError, match="'L-new'"):
        ages(bank)
    erased(bank, spare=["L-new"])
    assert ages(bank) == {"L-new": 40, "L-zed": 50}


@pytest.fixture
def guaranteed(ingested):
    settings = SETTINGS.replace("account: id", "client: id, guarantor: id")
    settings += "  surety: {path: people.csv, join: guarantor, key: client, "
    loans = (
        "loan,at,client,guarantor,amount,loss\n"
        f"L-1,{day(1)},C-ann,C-bob,1,0\nL-2,{day(1)},C-bob,C-cy,2,1\nL-3,{day(1)},C-dee,,3,1\n"
    )
    people = "client,age\nC-ann,30\nC-bob,40\nC-cy,50\nC-dee,60\n"
    settings += "columns: {years: {type: number, from: age}}}"
    return ingested(settings, {"loans.csv": loans, "people.csv": people})


def test_guarantor_who_is_another_records_borrower_stays_until_that_goes(guaranteed):
    assert erased(guaranteed, "L-1").shared_ids == {"guarantor": 1}
    assert ages(guaranteed) == {"L-2": 40, "L-3": 60}
    assert not stored(guaranteed, "C-ann")
    erased(guaranteed, "L-2")
    assert not stored(guaranteed, "C-bob", "C-cy")


def test_guarantor_who_borrows_stays_when_their_table_is_no_longer_joined(guaranteed):
    settings = SETTINGS.replace("account: id", "client: id, guarantor: id")
    guaranteed.configure(settings[: settings.index("  person:")])
    erased(guaranteed, "L-1")
    people = [cells for cells in stored_rows(guaranteed) if len(cells) == 2]
    assert people == [["C-bob", "40"], ["C-cy", "50"], ["C-dee", "60"]]


def test_holders_of_a_dropped_link_table_cannot_be_told_apart_and_stay(bank_of):
    bank = bank_of(loans=NEW)
    bank.configure(SETTINGS[: SETTINGS.index("  person:")])
    [warning] = erased(bank, "L-new").warnings
    assert "owner.client had several values over time" in warning
    assert stored(bank, "A-1", "C-old") == ["C-old"]


def test_erased_client_who_guarantees_another_record_is_pointed_out(guaranteed):
    [warning] = erased(guaranteed, "C-bob", by="client").warnings
    assert warning.startswith("In 1 row of other people, guarantor is an erased client.")
    assert ages(guaranteed) == {"L-1": 30, "L-3": 60}
