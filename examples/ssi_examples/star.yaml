# Pupils of Tennessee's class-size experiment. Many were absent for whole school years.
name: star
description: >-
  Real data: Project STAR, Tennessee State Department of Education, 1985 to 1989. From the
  complements to Stock and Watson (2007), as distributed in the R package AER by Kleiber and
  Zeileis (GPL-2).
key: pupil_id

# The third-grade mathematics score. Pupils without one are imputed and predicted too.
response:
  path: data/math3.csv
  column: math3

# A path without {date} is read as the file is now.
# In each year: class type, test scores, free lunch, school type and the teacher's years of work.
sources:
  pupil:
    path: data/pupil.csv
    columns:
      gender: category
      ethnicity: category
  kindergarten:
    path: data/kindergarten.csv
    columns:
      stark: category
      readk: number
      mathk: number
      lunchk: category
      schoolk: category
      experiencek: {type: integer, min: 0}
  grade1:
    path: data/grade1.csv
    columns:
      star1: category
      read1: number
      math1: number
      lunch1: category
      school1: category
      experience1: {type: integer, min: 0}
  grade2:
    path: data/grade2.csv
    columns:
      star2: category
      read2: number
      math2: number
      lunch2: category
      school2: category
      experience2: {type: integer, min: 0}
  grade3:
    path: data/grade3.csv
    columns:
      star3: category
      lunch3: category
      school3: category
      experience3: {type: integer, min: 0}

# There is no imputation section, so both methods are tried and the better one is used.
