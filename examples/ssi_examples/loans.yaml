# A bank's raw tables, joined and summarised as they stood when each loan was decided.
# All of the data is SYNTHETIC. docs/raw-tables.md walks through this file.
name: loans
description: "Synthetic data: no client is real."
key: loan_id
decided: applied_on   # each record knows only what was known on this day
group: client_id      # one client's loans are held out together

response:
  path: data/loans.csv
  column: default
  from: status
  type: category
  recode: {repaid: "no", current: "no", arrears: "yes", written off: "yes"}
  positive: "yes"
  matures_days: 180   # a younger loan has had little time to fail: it is scored, and not learned from

prediction:
  model: scorecard    # a table of points, which anyone can add up
  decisions: {approve: {max: 0.10}, refer: {max: 0.25}, decline: {}}
  undecided: refer    # for a loan that cannot be scored soundly

sources:
  application:
    path: data/loans.csv
    static: true      # an application is never changed afterwards
    columns:
      applied_on: {type: date, format: "%d.%m.%Y"}
      account_id: id
      amount: {type: number, min: 0, direction: up, reason: The amount is too high}
      housing: {type: category, levels: [rent, mortgage, owned]}
      mortgage_left: {type: number, min: 0, applies_if: {housing: mortgage}}

  # A link table. It gives no covariate, only the way from an account to its client.
  owner:
    path: data/holders.csv
    join: account_id
    where: {role: owner}
    static: true
    columns: {client_id: id}

  client:
    path: data/clients.csv
    join: client_id
    key: ID
    static: true
    columns:
      born: date      # the model sees the days from it to the decision
      sex: {type: category, role: monitor}   # results are reported by it, and no model sees it

  # The latest card from before the decision. A client who is not listed has none.
  card:
    path: data/cards.csv
    join: client_id
    time: issued
    absent: none
    columns:
      issued: date
      card_limit: {type: number, min: 0}

  # Each quarter's file replaces the last. A loan sees the one that had come by its decision.
  bureau:
    path: data/bureau/{date}.csv
    join: client_id
    delivery: snapshot
    reason: The credit bureau has no file
    columns:
      # Whatever the data say, a higher score never raises the probability of default.
      score: {type: integer, direction: down, reason: The bureau's score is too low}
      months_since_late:
        {type: integer, min: 0, missing: -9, codes: {-7: never late}, direction: down, reason: A payment was recently late}

  # Each month's file adds events. Only the summaries are covariates.
  transactions:
    path: data/transactions/{date}.csv
    join: account_id
    row_id: trans_id
    time: booked
    columns: {booked: date, kind: category, value: number, balance: number}
    summaries:
      n_90d: {count: value, days: 90}
      paid_in_90d: {sum: value, days: 90, where: {kind: credit}, direction: down, reason: Too little is paid in}
      # Columns with the same reason count as one.
      mean_balance_90d: {mean: balance, days: 90, direction: down, reason: The balance is too low}
      lowest_balance: {min: balance, direction: down, reason: The balance is too low}
      last_balance: {last: balance, direction: down, reason: The balance is too low}
