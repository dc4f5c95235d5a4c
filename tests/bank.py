"""A small synthetic bank whose project has every feature turned on.

Each new setting belongs in `SETTINGS`, so that it meets all the others in the tests.
The second day adds a source. The third adds another, and has more records than `fit_rows`.
"""

import shutil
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
fit_rows: 370
refit: monthly
imputation:
  method: auto
  tau: holdout
  tau_grid: [0, 0.5]
  kernel: laplacian
  sweeps: 1
  solver: exact
  rules: true
  n_jobs: 2
  draws: 2
prediction:
  adverse: high
  level: 0.8
  decisions: {approve: {max: 0.3}, refer: {max: 0.5}, decline: {}}
  undecided: refer
  out_of_time: {from: 2025-12-28, to: 2026-02-01}
checks:
  max_bad_share: 0.05
  max_missing_rate: 0.9
  min_donors: 10
  pattern_shares: {form: {max: 0.5}}
response:
  path: outcomes/{date}.csv
  column: default
  from: status
  type: category
  levels: ["no", "yes"]
  skip: [2026-02-28]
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
      income: {type: number, min: 0, from: Monthly income, missing: -999, label: Pay, reason: Low}
      housing: {type: category, levels: [rent, mortgage, owned]}
      mortgage_left: {type: number, min: 0, applies_if: {housing: mortgage}}
      benefit: {type: number, applies_if: {income: {min: 1500, max: 3000}}, blank: unknown}
      weight: {type: number, role: weight}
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
      postcode: {type: integer, role: input}
  card:
    path: cards.parquet
    join: client
    time: issued
    until: closed
    known_on: issued
    static: true
    absent: none
    columns:
      issued: date
      closed: date
      card_limit: {type: number, min: 0}
  bureau:
    path: bureau/{date}.csv
    join: client
    delivery: snapshot
    static: true
    encoding: cp1252
    delimiter: ";"
    decimal: ","
    flags: [e]
    reason: No credit file
    columns:
      score: {type: number, max: 1000}
      region: category
      months_since_late: {type: integer, min: 0, codes: {-7: never late}}
      arrears: {type: number, blank: nothing owed}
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
      last_value: {last: value, role: auxiliary}
  calls:
    database: sqlite:///people.sqlite
    query: SELECT client, called, topic, minutes FROM calls WHERE logged = '{date}'
    since: 2026-03-02
    join: client
    time: called
    grace_days: 1
    columns:
      called: date
      topic: category
      minutes: {type: number, since: 2026-03-03}
    summaries:
      topics: {distinct: topic}
      first_topic: {first: topic}
      since_call: {max: called}
      shortest_call: {min: minutes}
      usual_call: {mean: minutes}
  employer:
    path: employers.xlsx
    sheet: Jobs
    header: 2
    since: 2026-03-03
    join: client
    static: true
    missing: [unknown]
    columns:
      hired: {type: date, format: "%d/%m/%y", years_from: 1950}
regression:
  formula: default ~ np.log(income) + housing + mortgage_left
  family: logistic
  auxiliary: score
  clusters: client
  strata: area
  m: 12
derived:
  card_ratio: card_limit / (income + 1)
  area: {value: "'city' if postcode < 20000 else 'country'", type: category}
  born_in: {value: year(born), role: monitor}
  years_employed: (applied - hired) / 365.25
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
            "arrears": np.where(risk > 0.3, (300 * risk).round(2), np.nan),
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
    has_benefit = loans["Monthly income"].between(1500, 3000) & (loans.index % 9 > 0)
    loans["benefit"] = np.where(has_benefit, (300 + 50 * risk[owner]).round(2), np.nan)
    loans["weight"] = 1 + loans.index % 2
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


def calls_of(clients):
    """Most calls were logged by the second day. The others came a day late."""
    random, n = np.random.default_rng(1), 3 * len(clients)
    called = pd.Timestamp(day(2)) - pd.to_timedelta(random.integers(1, 400, n), "D")
    return pd.DataFrame(
        {
            "client": random.choice(clients.client, n),
            "called": called.astype(str),
            "topic": random.choice(["card", "loan", "fees"], n),
            "minutes": random.lognormal(1.5, 0.5, n).round(2),
            "logged": random.choice([str(day(2)), str(day(3))], n, p=[0.9, 0.1]),
        }
    )


def jobs_of(clients):
    hired = (clients.born + pd.Timedelta(days=7000)).sample(frac=1, random_state=0)
    jobs = clients[["client"]].assign(hired=hired.dt.strftime("%d/%m/%y").to_numpy())
    return jobs.assign(hired=jobs.hired.mask(jobs.index % 10 == 0, "unknown"))


class Bank(Clinic):
    @classmethod
    def create(cls, folder):
        bank, (loans, clients, payments) = cls(folder), tables()
        form = loans.assign(applied=loans.applied.dt.strftime("%d.%m.%Y")).astype(object)
        form.loc[[5, 6], "Monthly income"] = [-999, "12k"]
        form.loc[form.mortgage_left.astype(float) > 190_000, "mortgage_left"] = ">190000"
        reported = ["client", "score", "region", "months_since_late", "arrears"]
        bureau = clients.loc[clients.in_bureau, reported]
        scores = bureau.score.astype(str).str.replace(".", ",")
        bureau = bureau.assign(score=scores.mask(bureau.index % 50 == 0, scores + " e"))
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
        closed = (issued + pd.Timedelta(days=1000)).where(cards.index % 4 == 0)
        cards = cards.assign(issued=issued.date, closed=closed)
        cards.to_parquet(folder / "cards.parquet", index=False)
        people = clients.assign(ID=clients.client, born=clients.born.astype(str))
        people["postcode"] = 10_000 + people.index * 7919 % 30_000
        with closing(sqlite3.connect(folder / "people.sqlite")) as database:
            people[["ID", "born", "sex", "postcode"]].to_sql("people", database, index=False)
            calls_of(clients).to_sql("calls", database, index=False)
        with pd.ExcelWriter(folder / "employers.xlsx") as workbook:
            pd.DataFrame({"note": ["Synthetic"]}).to_excel(workbook, sheet_name="About")
            jobs_of(clients).to_excel(workbook, sheet_name="Jobs", startrow=1, index=False)
        (folder / "outcomes/2026-02-28.csv").write_text("loan,status\nL0000,test\n")
        bank.config_path.write_text(SETTINGS.lstrip(), "utf-8")
        return bank

    def take_deliveries(self, other, number):
        """Have the deliveries that `other` had received by that day, and no later ones."""
        for source in ("form", "outcomes", "payments", "bureau"):
            for later in DAYS[number:]:
                self.file(source, later).unlink(missing_ok=True)
            shutil.copy(other.file(source, number), self.file(source, number))
        # A workbook holds the time when it was saved, so two of them differ.
        for name in ("people.sqlite", "employers.xlsx"):
            shutil.copy(other.folder / name, self.folder)
        with closing(sqlite3.connect(self.folder / "people.sqlite")) as database, database:
            database.execute("DELETE FROM calls WHERE logged > ?", [str(day(number))])

    def inflate_incomes(self, number):
        """Spoil a day's forms, as a change of unit would."""
        form = pd.read_csv(self.file("form", number))
        self.deliver(
            "form", number, form.assign(**{"Monthly income": form["Monthly income"] * 100})
        )
