# Writes records.csv, and validate's verdicts on it: T, F or N for each record, by rule and options.
# Run it in this folder. The committed results are those of validate 1.1.6 on R 4.2.2.
library(validate)
invisible(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
set.seed(1)
n <- 150
pick <- function(...) sample(c(..., NA), n, replace = TRUE)
amounts <- function() pick(-1.5, 0, 0, 1, 1, 1.25, 2, 2, 2.5, 3, 4, NA)
day <- function() pick("2020-01-31", "2020-02-29", "2020-03-01", "2020-04-01")
records <- data.frame(
  id = sprintf("r%03d", 1:n), home = sprintf("h%02d", sort(sample(70, n, replace = TRUE))),
  a = amounts(), b = amounts(), total = amounts(), year = pick(999, 2020, 2021, 20211),
  region = pick("N", "S", "X", "n", "s"), origin = pick("N", "S", "X"), owns = pick(TRUE, FALSE),
  postcode = pick("1234AB", "1234 AB", "1234ab", "9876\u00c9\u00c9", "12", "1.2.3", "d_", "-4e2"),
  start = day(), end = day()
)
write.csv(records, "records.csv", row.names = FALSE, na = "", quote = FALSE, fileEncoding = "UTF-8")

headers <- c(
  default = "raise: none", wide = "lin.eq.eps: 0.5\n  lin.ineq.eps: 1", strict = "na.value: FALSE"
)
verdicts <- do.call(rbind, lapply(names(headers), function(options) {
  file <- tempfile()
  writeLines(c("---", "options:", paste(" ", headers[[options]]), "---", readLines("rules.R")), file)
  voptions(lin.eq.eps = 1e-8, lin.ineq.eps = 1e-8, na.value = NA)
  result <- confront(records, validator(.file = file))
  stopifnot(length(errors(result)) == 0)
  found <- values(result)
  spelt <- apply(found, 2, function(x) paste(ifelse(is.na(x), "N", ifelse(x, "T", "F")), collapse = ""))
  data.frame(options = options, rule = colnames(found), verdicts = spelt)
}))
write.csv(verdicts, "validate.csv", row.names = FALSE, quote = FALSE)
