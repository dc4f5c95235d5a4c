"""A small synthetic bank whose project has every feature turned on.

Each new setting belongs in `SETTINGS`, so that it meets all the others in the tests.
"""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd

from tests.clinic import Clinic, day

SETTINGS = """
name: bank
description: Synthetic data.
key: loan
decided: applied
group: client
seed: 1
retention_days: 3650
timezone: Europe/Prague
schedule: {time: "05:30"}
imputation: {draws: 2}
prediction: {adverse: high}
checks: {max_bad_share: 0.05, max_missing_rate: 0.9}
response:
  path: outcomes/{date}.csv
  column: default
  from: status
  type: category
  recode: {repaid: "no", arrears: "yes", written off: "yes", open: null}
  positive: "yes"
  matures_days: 30
sources:
  form:
    path: form/{date}.csv
    required: true
    columns:
      applied: {type: date, format: "%d.%m.%Y"}
      account: id
      income: {type: number, min: 0, from: Monthly income, missing: -999}
      housing: {type: category, levels: [rent, mortgage, owned]}
      mortgage_left: {type: number, min: 0, applies_if: {housing: mortgage}}
  owner:
    path: holders.csv
    join: account
    where: {role: owner}
    static: true
    columns: {client: id}
  person:
    database: sqlite:///people.sqlite
    table: people
    join: client
    key: ID
    static: true
    columns:
      born: date
      sex: {type: category, role: monitor}
  card:
    path: cards.parquet
    join: client
    time: issued
    static: true
    absent: none
    columns:
      issued: date
      card_limit: {type: number, min: 0}
  bureau:
    path: bureau/{date}.csv
    join: client
    delivery: snapshot
    static: true
    encoding: cp1252
    delimiter: ";"
    decimal: ","
    columns:
      score: number
      region: category
      months_since_late: {type: integer, min: 0, codes: {-7: never late}}
  payments:
    path: payments/{date}.csv
    join: account
    row_id: payment
    time: booked
    columns: {booked: date, kind: category, value: number}
    summaries:
      n_90d: {count: value, days: 90}
      paid_in_90d: {sum: value, days: 90, where: {kind: credit}}
      spent_30d: {sum: value, days: 30}
      spread_30d: {std: value, days: 30}
      last_value: {last: value}
"""
DAYS = (1, 2, 3)


def tables(n=400, seed=0):
    """The bank's loans, clients and payments. Most loans are old, and a few come each day."""
    random, n_clients = np.random.default_rng(seed), n * 4 // 5
    risk = random.normal(size=n_clients)
    clients = pd.DataFrame(
        {
            "client": [f"C{number:04d}" for number in range(n_clients)],
            "account": [f"A{number:04d}" for number in range(n_clients)],
            "born": pd.Timestamp(1960, 1, 1)
            + pd.to_timedelta(random.integers(0, 14_000, n_clients), "D"),
            "sex": random.choice(["F", "M"], n_clients),
            "card_limit": np.exp(8 + random.normal(0, 0.4, n_clients) - 0.3 * risk).round(2),
            "has_card": random.random(n_clients) < 0.6,
            "score": (600 - 40 * risk + random.normal(0, 25, n_clients)).round(3),
            "region": random.choice(["Süd", "Nord", "West"], n_clients),
            "months_since_late": np.where(
                risk + random.normal(size=n_clients) < 0, -7, random.integers(1, 48, n_clients)
            ),
            "in_bureau": random.random(n_clients) < 0.7,
        }
    )
    owner, arrives = np.arange(n) % n_clients, np.maximum(np.arange(n) * 12 // n - 8, 1)
    age = np.where(np.arange(n) < n * 3 // 4, random.integers(40, 120, n), 0)
    housing = random.choice(["rent", "mortgage", "owned"], n)
    has_failed = 1.5 * risk[owner] + random.logistic(size=n) > 1
    loans = pd.DataFrame(
        {
            "loan": [f"L{number:04d}" for number in range(n)],
            "arrives": arrives,
            "applied": pd.to_datetime(list(map(day, arrives))) - pd.to_timedelta(age, "D"),
            "account": clients.account.to_numpy()[owner],
            "Monthly income": np.exp(8 + random.normal(0, 0.3, n) - 0.2 * risk[owner]).round(2),
            "housing": housing,
            "mortgage_left": np.where(
                housing == "mortgage", random.uniform(1e4, 2e5, n).round(2), np.nan
            ),
            "status": np.where(has_failed, random.choice(["arrears", "written off"], n), "repaid"),
        }
    )
    payer = np.repeat(np.arange(n_clients), random.poisson(9, n_clients))
    booked = pd.Timestamp(day(3)) - pd.to_timedelta(random.integers(1, 210, len(payer)), "D")
    payments = pd.DataFrame(
        {
            "payment": [f"P{number:05d}" for number in range(len(payer))],
            "arrives": np.maximum((booked - pd.Timestamp(day(1))).days + 2, 1),
            "account": clients.account.to_numpy()[payer],
            "booked": booked,
            "kind": random.choice(["credit", "debit"], len(payer)),
            "value": np.exp(5 + random.normal(0, 0.5, len(payer)) - 0.2 * risk[payer]).round(2),
        }
    )
    return loans, clients, payments


class Bank(Clinic):
    @classmethod
    def create(cls, folder):
        bank, (loans, clients, payments) = cls(folder), tables()
        form = loans.assign(applied=loans.applied.dt.strftime("%d.%m.%Y")).astype(object)
        form.loc[[5, 6], "Monthly income"] = [-999, "12k"]
        bureau = clients.loc[clients.in_bureau, ["client", "score", "region", "months_since_late"]]
        for number in DAYS:
            is_due = loans.arrives == number
            bank.deliver("form", number, form[is_due].drop(columns=["arrives", "status"]))
            bank.deliver("outcomes", number, loans.loc[is_due, ["loan", "status"]])
            due = payments[payments.arrives == number]
            bank.deliver("payments", number, due.drop(columns="arrives"))
            (file := bank.file("bureau", number)).parent.mkdir(exist_ok=True)
            bureau.to_csv(file, index=False, sep=";", decimal=",", encoding="cp1252")
        owners = clients[["account", "client"]].assign(role="owner")
        partners = owners[:20].assign(client=owners.client[20:40].to_numpy(), role="partner")
        pd.concat([owners, partners]).to_csv(folder / "holders.csv", index=False)
        cards = clients.loc[clients.has_card, ["client", "card_limit"]]
        issued = pd.Timestamp(2024, 1, 1) + pd.to_timedelta(cards.index, "D")
        cards.assign(issued=issued.date).to_parquet(folder / "cards.parquet", index=False)
        people = clients.assign(ID=clients.client, born=clients.born.astype(str))
        with closing(sqlite3.connect(folder / "people.sqlite")) as database:
            people[["ID", "born", "sex"]].to_sql("people", database, index=False)
        bank.config_path.write_text(SETTINGS.lstrip(), "utf-8")
        return bank

    def inflate_incomes(self, number):
        """Spoil a day's forms, as a change of unit would."""
        form = pd.read_csv(self.file("form", number))
        self.deliver(
            "form", number, form.assign(**{"Monthly income": form["Monthly income"] * 100})
        )
