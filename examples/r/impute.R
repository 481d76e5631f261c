# Edit a data frame. The token, if the server wants one, needs the files scope.
source("emendo.R")

returns <- data.frame(
  id = c("A17", "A18", "A19"), register = 4800, state = "AK",
  residential = c(2100, 2100, 21000),
  commercial = 1700,
  industrial = 0,
  other = c(200, NA, 200),
  total = c(4000, 4050, 4000)
)

reply <- emendo("Impute", list(model = "utilities", table = as_table(returns), replaceFlagged = TRUE))
for (notice in reply$notices) message(notice)
edited <- as_frame(reply$table)
write.csv(edited[c("id", "residential", "residential_status", "other", "other_status")], row.names = FALSE)
