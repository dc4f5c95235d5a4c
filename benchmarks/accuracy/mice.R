# Usage: Rscript mice.R FOLDER SEED DRAWS [METHOD]. Reads gaps.csv; writes the stacked draws to
# draws.csv. A column whose name starts with "c" is a category.
arguments <- commandArgs(trailingOnly = TRUE)
gaps <- read.csv(file.path(arguments[1], "gaps.csv"))
categories <- startsWith(names(gaps), "c")
gaps[categories] <- lapply(gaps[categories], factor)
# Least squares needs collinear columns set aside, unfilled. A method that is named fills them too.
named <- length(arguments) > 3
draw <- function(...) {
  mice::mice(
    gaps, m = as.integer(arguments[3]), method = if (named) arguments[4],
    seed = as.integer(arguments[2]), remove.collinear = !named, printFlag = FALSE, ...
  )
}
# Its default least squares can fail on collinear columns.
draws <- tryCatch(draw(), error = function(failure) draw(ls.meth = "ridge", ridge = 1e-4))
write.csv(mice::complete(draws, "long"), file.path(arguments[1], "draws.csv"), row.names = FALSE)
