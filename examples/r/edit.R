# Check one record, and then confirm its warning.
source("emendo.R")

# 0 is an answer, NA is a missing answer, and "commercial" is absent: it has not been asked yet.
# Assigning NULL to an element would remove it, so use NA.
record <- list(
  id = "A17", register = 4800, state = "AK",
  residential = 2100000, industrial = 0, other = NA
)

edit <- emendo("EditRecord", list(model = "utilities", record = record))
for (name in c("residential", "commercial", "industrial", "other")) {
  field <- edit$fields[[name]]
  if (is.null(field)) {
    cat(name, ": not asked\n", sep = "")
  } else {
    verdict <- if (field$reason == "") "accepted" else field$reason
    # Offer a respondent only `meant`. `suggested` is what a file would get, and may be a draw.
    offer <- if (is.null(field$meant)) "" else paste(", probably meant", field$meant)
    cat(name, ": ", verdict, offer, "\n", sep = "")
  }
}

# The respondent stands by the answer. From here on, keep to the version that first replied.
confirmed <- emendo("EditRecord", list(
  model = paste0(edit$model, "@", edit$version),
  record = record,
  acknowledged = list(edit$fields$residential$warningKey)
))
cat("residential: ", confirmed$fields$residential$reason, "\n", sep = "")
