# Usage: Rscript mice.R FOLDER SEED. Reads gaps.csv; writes the stacked draws to draws.csv.
# A column whose name starts with "c" is a category.
arguments <- commandArgs(trailingOnly = TRUE)
gaps <- read.csv(file.path(arguments[1], "gaps.csv"))
categories <- startsWith(names(gaps), "c")
gaps[categories] <- lapply(gaps[categories], factor)
draw <- function(...) mice::mice(gaps, m = 10, seed = as.integer(arguments[2]), printFlag = FALSE, ...)
# Its default least squares can fail on collinear columns.
draws <- tryCatch(draw(), error = function(failure) draw(ls.meth = "ridge", ridge = 1e-4))
write.csv(mice::complete(draws, "long"), file.path(arguments[1], "draws.csv"), row.names = FALSE)
