# A lender's applicants, each known to some of five sources. All of the data is SYNTHETIC.
name: credit
description: >-
  Synthetic data: no applicant is real. Generated in the shape of the credit study by
  Lan, Chen, Zou and Tsai (arXiv 2205.07302), whose own data is private.
key: applicant_id

# What is predicted. Paths start from this file's folder, and {date} is YYYY-MM-DD.
response:
  path: data/income/{date}.csv
  column: income
  transform: log

# Each delivery adds applicants, or replaces their earlier rows.
# A cell that breaks its column's rules becomes a gap and is listed in the report.
sources:
  card:
    path: data/card/{date}.csv
    columns:
      credit_min: {type: number, min: 0}
      credit_max: {type: number, min: 0}
      credit_union: {type: number, min: 0}
      credit_use_number: {type: category, levels: [1, 2, 3, 4]}
      credit_use_amount: {type: category, levels: [1, 2, 3]}
  shopping:
    path: data/shopping/{date}.csv
    columns:
      shopping_amount: {type: number, min: 0}
      shopping_number: {type: number, min: 0}
  phone:
    path: data/phone/{date}.csv
    columns:
      phone_plansum: {type: number, min: 0}
      phone_totalsum: {type: number, min: 0}
  bureau:
    path: data/bureau/{date}.csv
    columns:
      payment_amount: {type: number, min: 0}
      card_number: {type: integer, min: 0}
  fraud:
    path: data/fraud/{date}.csv
    columns:
      approval_number: {type: integer, min: 0}
      fraud_score: {type: number, min: 0, max: 100}

# The method as published. Remove this section to have it tried against the adaptive method.
imputation:
  method: ssi
  tau: interchangeable

# `ssi score` offers each applicant three times the lower bound of their monthly income.
prediction:
  limit: {multiple: 3, of: low}
